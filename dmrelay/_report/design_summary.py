"""What a design achieves, recomputed from its weights alone."""

from dataclasses import asdict
from os import PathLike
from typing import Any

from dmrelay._design.constraints import violations
from dmrelay._design.coverage import coverage_of, empty_radius_m, readable_sinr
from dmrelay._design.design import Design, model_of
from dmrelay._model.first_slot import first_slot_sinr
from dmrelay._model.guard import (
    empty_radius_wavelengths,
    grating_lobes_deg,
    guard_wedges_deg,
    unknown_spans_deg,
)
from dmrelay._model.model import Model
from dmrelay._model.threats import UNLISTED, Sector, SitePlaces, threats
from dmrelay._report.coverage import assumptions
from dmrelay._report.design_warnings import not_secret, warnings_of
from dmrelay._scenario.nodes import Eavesdropper
from dmrelay._scenario.places import Place
from dmrelay._scenario.scenario import Scenario, as_scenario
from dmrelay._scenario.threats import FirstHop
from dmrelay._units import to_db


def summarise(scenario: Scenario | str | PathLike[str], design: Design) -> dict[str, Any]:
    """Rates, powers, the SINR at every node and any warnings, as `solve --json` prints them.

    `docs/designs.md` explains each key.

    Args:
        scenario: A Scenario, or the name or path of one.
        design: Any weights. The key `feasible` says whether they keep to the constraints.

    Returns:
        A dictionary that can be written as JSON.

    >>> scenario = dmrelay.load_scenario()
    >>> design = dmrelay.solve(scenario)
    >>> summary = dmrelay.summarise(scenario, dmrelay.Design(design.W, 10 * design.an_weights))
    >>> summary["feasible"], summary["broken"][0]["key"]
    (False, 'power.relay_dbm')
    """
    scenario = as_scenario(scenario)
    model = model_of(scenario, design)
    coverage = coverage_of(model)
    broken = violations(model)
    sent = model.element_powers.summed()
    # Colluders that hear the source get a bound, in which they cancel any jamming.
    bounded = scenario.first_hop and sum(node.antennas for node in scenario.untrusted_nodes) > 1
    return {
        "format_version": 1,
        "scheme": design.scheme,
        "scheme_sha256": design.scheme_sha256,
        "feasible": not broken,
        "broken": [asdict(violation) for violation in broken],
        "secret": bool(sent.message_mw) and not not_secret(coverage),
        "secrecy_rate": model.secrecy_rate,
        "ergodic_secrecy_rate": model.ergodic_secrecy_rate,
        "worst_case_secrecy_rate": model.worst_case_secrecy_rate,
        "uncovered_share": model.uncovered_share,
        "colluding_secrecy_rate": model.colluding_secrecy_rate,
        "colluding_rate_is_exact": bool(model.worst_collusion.exact) and not bounded,
        "secrecy_rate_if_source_heard": _rate_if_source_heard(model),
        "assumptions": assumptions(coverage),
        "guard": _guard_zone(scenario),
        "modulation": scenario.waveform.modulation,
        "constellation_secrecy_rate": model.constellation_secrecy_rate(),
        "upper_bound": design.upper_bound,
        "solve_seconds": design.solve_seconds,
        "elements": scenario.array.elements,
        "an_rank": design.an_rank,
        "power_mw": float(sent.total_mw),
        "message_mw": float(sent.message_mw),
        "forwarded_noise_mw": float(sent.forwarded_noise_mw),
        "forwarded_jamming_mw": float(sent.jamming_mw),
        "an_mw": float(sent.an_mw),
        "peak_element_mw": float(model.element_powers.total_mw.max()),
        "harvest_mw": model.harvest_mw if scenario.harvester else None,
        "nodes": _nodes(model),
        "trace": list(design.trace),
        "warnings": warnings_of(model, design),
    }


def _rate_if_source_heard(model: Model) -> float | None:
    scenario = model.scenario
    if scenario.first_hop or scenario.site or not (scenario.source and threats(scenario)):
        return None
    if scenario.guard:  # an unlisted eavesdropper could stand right beside the source
        return 0.0
    heard = scenario.model_copy(update={"first_hop": FirstHop(loss_db=0, clear_m=None)})
    return model.heard_in(heard).worst_case_secrecy_rate


def _guard_zone(scenario: Scenario) -> dict[str, Any] | None:
    if not scenario.guard:
        return None
    return {
        "empty_deg": [list(span_deg) for span_deg in guard_wedges_deg(scenario)],
        "empty_radius_m": empty_radius_m(scenario),
        "empty_radius_wavelengths": empty_radius_wavelengths(scenario),
        "unknown_deg": [list(span_deg) for span_deg in unknown_spans_deg(scenario)],
        "grating_lobes_deg": grating_lobes_deg(scenario),
    }


def _nodes(model: Model) -> list[dict[str, Any]]:
    scenario = model.scenario
    # A name may have several sectors, of which the last is kept here, so the worst.
    by_sinr = sorted(threats(scenario), key=lambda threat: model.worst_place(threat)[1])
    threat_of = {threat.name: threat for threat in by_sinr}
    rows = []
    for name, role, node in scenario.nodes:
        if role == "source":
            continue
        row = _row(scenario, name, node.place, model.sinr(node))
        if isinstance(node, Eavesdropper):
            row["mean_sinr_db"] = to_db(model.mean_sinr(node))
            row |= _at_its_worst(model, threat_of[name])
        elif name in threat_of:  # a harvester that is not trusted may hear the source too
            row = _row(scenario, name, *model.worst_place(threat_of[name]))
        rows.append(row)
    if UNLISTED in threat_of:
        unlisted = threat_of[UNLISTED]
        row = _row(scenario, UNLISTED, *model.worst_place(unlisted))
        if unlisted.noiseless and not (scenario.first_hop or scenario.site):
            row["distance_m"] = None
        rows.append(row | _at_its_worst(model, unlisted))
    if scenario.site and not scenario.site.has_coordinates:  # its angles are only stand-ins
        for row in rows:
            row |= dict.fromkeys(row.keys() & {"angle_deg", "distance_m", "worst_angle_deg"})
    return rows


def _row(scenario: Scenario, name: str, place: Place, sinr: float) -> dict[str, Any]:
    return {
        "name": name,
        "angle_deg": place.angle_deg,
        "distance_m": place.distance_m,
        "sinr_db": to_db(sinr),
        "ber": float(scenario.waveform.constellation.ber(sinr)),
        "can_read": sinr >= readable_sinr(scenario),
    }


def _at_its_worst(model: Model, threat: Sector | SitePlaces) -> dict[str, Any]:
    scenario = model.scenario
    place, sinr = model.worst_place(threat)
    facts = {
        "worst_sinr_db": to_db(sinr),
        "worst_angle_deg": place.angle_deg,
        "can_read": sinr >= readable_sinr(scenario),
    }
    if scenario.first_hop:
        first = first_slot_sinr(scenario, place.angle_deg, place.distance_m, threat.antennas)
        facts["first_slot_sinr_db"] = to_db(float(first))
    return facts
