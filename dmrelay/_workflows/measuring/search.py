"""Where the nodes are measured: at the worst angles of the real array, and not of the model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dmrelay._bench.interface import Bench, BenchFacts
from dmrelay._model.first_slot import colluders_first_slot
from dmrelay._model.guard import Span
from dmrelay._model.model import Model
from dmrelay._model.soundings import ArcSoundings, sounding_step_deg
from dmrelay._model.threats import UNLISTED, Sector, Threat, site_threat, threats
from dmrelay._results.folder import save_record
from dmrelay._results.positions import (
    POSITIONER_ERROR_DEG,
    RECEIVER,
    NodePosition,
    probes_in,
    sectors_of,
)
from dmrelay._results.run import Run, sounded_channel, sounded_gains, swept_gains, with_record
from dmrelay._results.secrecy import SectorSearch, can_cooperate
from dmrelay._scenario.array.spans import SAME_ANGLE_DEG
from dmrelay._scenario.nodes import Harvester
from dmrelay._scenario.places import Place
from dmrelay._scenario.scenario import Scenario
from dmrelay._workflows.measuring.progress import StagedProgress
from dmrelay._workflows.measuring.soundings import (
    angles_across,
    sound,
    within_a_turn,
)

_WORST_PLACES = 5  # of a site: the soundings may rank them a little wrongly
_STEP_SLACK = 1.2  # a positioner's steps are not quite even


def search_sectors(run: Run, bench: Bench, progress: StagedProgress) -> Run:
    """Sound the sectors that the sweep's angles do not resolve, and plan the nodes' positions."""
    swept_deg = [place.angle_deg for place in swept_gains(run)]
    angles_deg = search_angles_deg(run.scenario, swept_deg, bench.facts)
    return with_positions(sound(run, bench, angles_deg, progress))


def search_angles_deg(
    scenario: Scenario, swept_deg: Sequence[float], facts: BenchFacts
) -> list[float]:
    """Where to sound. Eavesdroppers at known angles need no search, unless they help others."""
    if facts.fixed_angles_deg or not _needs_search(scenario):
        return []
    if scenario.site:  # echoes change too fast along an arc, so only the elements' errors count
        return [scenario.receiver.angle_deg]
    step_deg = max(sounding_step_deg(scenario), facts.angle_step_deg)

    def resolved(low_deg: float, high_deg: float) -> bool:
        near_deg = sorted(a for a in swept_deg if low_deg - step_deg <= a <= high_deg + step_deg)
        return (
            len(near_deg) >= (3 if high_deg > low_deg else 1)
            and near_deg[0] - POSITIONER_ERROR_DEG <= low_deg
            and near_deg[-1] + POSITIONER_ERROR_DEG >= high_deg
            and np.diff(near_deg).max(initial=0) <= _STEP_SLACK * step_deg
        )

    spans_deg = [within_a_turn(sector.span_deg) for sector in sectors_of(scenario)]
    unresolved_deg = [span for span in spans_deg if not resolved(*span)]
    return angles_across(unresolved_deg, step_deg, facts.angle_step_deg)


def with_positions(run: Run) -> Run:
    """The run with a position for each row of `nodes.csv`, as its record now holds them."""
    scenario = run.scenario
    search = None
    if run.record.fixed_angles_deg:
        positions = plan_at_probes(run.model, run.record.fixed_angles_deg)
    else:
        model, spans_deg = sounded_model(run)
        positions = plan_positions(model, run.settings.sector_angles, spans_deg)
        if _needs_search(scenario):
            spherical = bool(scenario.guard or scenario.array.frequency_hz)
            search = _search(model, spans_deg, other_ranges=spherical and run.record.in_air)
    run = with_record(run, places=positions, survey=search)
    save_record(run)
    return run


def sounded_model(run: Run) -> tuple[Model, list[Span]]:
    """The signal that was sent, over the sounded channel, and the spans that were sounded."""
    scenario = run.scenario.with_values({"power.noise_dbm": run.record.probe_noise_dbm})
    spans_deg = []
    if run.record.adaptation:
        spans_deg = run.record.adaptation.spans_deg
    elif scenario.site:
        if sounded_gains(run):
            scenario = scenario.with_channel(sounded_channel(run))
    else:
        gains = swept_gains(run) | sounded_gains(run)
        if gains:
            sounded = ArcSoundings(scenario, gains)
            scenario = scenario.with_channel(sounded)
            spans_deg = sounded.spans_deg
    return run.sent_model.heard_in(scenario), spans_deg


def plan_positions(
    model: Model, sector_angles: int, sounded_deg: Sequence[Span] = ()
) -> list[NodePosition]:
    """The trusted nodes, and each threat wherever it may hear best."""
    scenario = model.scenario
    positions = _trusted(scenario)
    for number, threat in enumerate(sectors_of(scenario)):
        for sector in _sounded_parts(threat, sounded_deg) or [threat]:
            wanted = [("centre", _place_at(model, sector, sector.angle_deg))]
            if sector.max_error_deg:
                wanted.insert(0, ("worst", model.worst_place(sector)[0]))
                for step, angle_deg in enumerate(np.linspace(*sector.span_deg, sector_angles)):
                    role = "between" if 0 < step < sector_angles - 1 else "edge"
                    if abs(angle_deg - sector.angle_deg) > SAME_ANGLE_DEG:
                        wanted.append((role, _place_at(model, sector, angle_deg)))
            if can_cooperate(scenario) and threat.name != UNLISTED:
                angle_deg = model.worst_collusion.angles_deg[number]
                wanted.append(("colluding", _place_at(model, sector, angle_deg)))
            positions += _rows(sector, wanted)
    site = site_threat(scenario)
    if site:
        worst = model.peaks(site).places[:_WORST_PLACES]
        positions += [_position(site, place, ["worst"]) for place in worst]
    return positions


def plan_at_probes(model: Model, probes_deg: Sequence[float]) -> list[NodePosition]:
    """The trusted nodes, and a row for each fixed probe in each sector.

    All probes in listed sectors collude. An eavesdropper with no probe gets a row at its centre,
    which cannot be measured, so that it is never taken for deaf.
    """
    scenario = model.scenario
    positions = []
    for node in _trusted(scenario):
        angle_deg, *_ = probes_in((node.angle_deg,) * 2, probes_deg) or [node.angle_deg]
        positions.append(node.model_copy(update={"angle_deg": angle_deg}))
    sectors = sectors_of(scenario)
    probed = {sector.name for sector in sectors if probes_in(sector.span_deg, probes_deg)}
    for sector in sectors:
        roles = ["probe"]
        angles_deg = sorted(probes_in(sector.span_deg, probes_deg))
        if sector.name not in probed:
            roles = ["centre"]
            angles_deg = [sector.angle_deg]
        if sector.name != UNLISTED and can_cooperate(scenario):
            roles.append("colluding")
        positions += [_position(sector, _place_at(model, sector, a), roles) for a in angles_deg]
    site = site_threat(scenario)
    if site:
        taken_deg = {position.angle_deg for position in positions}
        free = [Place(a, scenario.probe_distance_m) for a in probes_deg if a not in taken_deg]
        if scenario.receiver.place.row is not None:  # a table knows only its nodes' probes
            free = []
        positions += [_position(site, place, ["probe"]) for place in free]
        if not free:
            positions.append(_position(site, model.worst_place(site)[0], ["worst"]))
    return positions


def _search(model: Model, spans_deg: list[Span], *, other_ranges: bool) -> SectorSearch:
    worst = [(threat.name, *model.worst_place(threat)) for threat in threats(model.scenario)]
    worst.sort(key=lambda each: each[2])  # so that the highest peak of each name stays
    return SectorSearch(
        spans_deg=spans_deg,
        peak_sinr={name: sinr for name, _, sinr in worst},
        peak_deg={name: place.angle_deg for name, place, _ in worst},
        colluding_sinr=model.worst_collusion.sinr_bound + colluders_first_slot(model.scenario),
        colluding_exact=model.worst_collusion.exact,
        other_ranges=other_ranges,
    )


def _needs_search(scenario: Scenario) -> bool:
    return any(not isinstance(t, Sector) or t.max_error_deg for t in threats(scenario))


def _sounded_parts(sector: Sector, spans_deg: Sequence[Span]) -> list[Sector]:
    """A positioner may not turn all the way round, so a guard's sector is cut to fit."""
    if sector.name != UNLISTED:
        return []
    parts = []
    for low_deg, high_deg in spans_deg:
        low_deg = max(low_deg, sector.span_deg[0])
        high_deg = min(high_deg, sector.span_deg[1])
        if low_deg < high_deg:
            centre = sector.centre._replace(angle_deg=(low_deg + high_deg) / 2)
            parts.append(replace(sector, centre=centre, max_error_deg=(high_deg - low_deg) / 2))
    return parts


def _trusted(scenario: Scenario) -> list[NodePosition]:
    return [
        NodePosition(name=name, antenna_gain=scenario.share_of(node), **node.place._asdict())
        for name, role, node in scenario.nodes
        if role == RECEIVER or (isinstance(node, Harvester) and node.trusted)
    ]


def _place_at(model: Model, sector: Sector, angle_deg: float) -> Place:
    """The sector's place in this direction, at the distance from which it hears best."""
    return model.overheard(sector, sector.places(angle_deg)).places.place(0)


def _rows(sector: Sector, wanted: Sequence[tuple[str, Place]]) -> Iterator[NodePosition]:
    """One row for each angle, with all of its roles."""
    roles_at: dict[Place, list[str]] = {}
    for role, place in wanted:
        same = (at for at in roles_at if abs(at.angle_deg - place.angle_deg) < SAME_ANGLE_DEG)
        roles_at.setdefault(next(same, place), []).append(role)
    for place in sorted(roles_at, key=lambda place: place.angle_deg):
        yield _position(sector, place, roles_at[place])


def _position(threat: Threat, place: Place, roles: Sequence[str]) -> NodePosition:
    if threat.noiseless and not (threat.scenario.site or threat.scenario.first_hop):
        place = place._replace(distance_m=0.0)
    return NodePosition(
        name=threat.name,
        roles=tuple(roles),
        noiseless=threat.noiseless,
        antenna_gain=threat.antennas,
        **place._asdict(),
    )
