"""The two SINRs that the code is made for: the receiver's lowest and an eavesdropper's highest."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from dmrelay._bench.interface import Bench, BenchFacts
from dmrelay._errors import DeviceError, InfeasibleError, option
from dmrelay._model.coalition import Coalition
from dmrelay._model.first_slot import colluders_first_slot
from dmrelay._model.model import Model
from dmrelay._model.threats import listed_threats, threats
from dmrelay._results.collusion import sounded_collusion
from dmrelay._results.node import NodePoint
from dmrelay._results.positions import RECEIVER
from dmrelay._results.run import Run
from dmrelay._results.secrecy import untrusted_rows
from dmrelay._units import NOISELESS_GAIN, from_db, to_db
from dmrelay._workflows.measuring.search import sounded_model
from dmrelay._workflows.send.plan import FAILURE
from dmrelay._workflows.send.room import as_sounded, is_surveyed, restored_site
from dmrelay._workflows.send.settings import SendSettings

_TOGETHER = "the eavesdroppers together"
# A bench reports drift from 3 degrees between two elements on, which is half of that for each.
# On a site it changes which places hear most, but hardly how many do.
_UNREPORTED_DRIFT = math.radians(3 / 2)


class _Limit(NamedTuple):
    sinr: float
    who: str


@dataclass(frozen=True)
class SinrBounds:
    """Linear SINRs, each with its margin, and the measured rows that they come from."""

    receiver: NodePoint
    rows: Sequence[NodePoint]
    receiver_sinr: float
    eavesdropper_sinr: float
    strongest: str
    """Who may reach `eavesdropper_sinr`, and where."""
    alpha: float
    """The largest chance that the measurement put that SINR too low."""
    uncovered_share: float | None
    """With 95 % confidence, the most of a site at which an eavesdropper hears more."""


def sinr_bounds(run: Run, bench: Bench, settings: SendSettings) -> SinrBounds:
    """The worse of the measurement and the model, over all that the scenario declares.

    A radio repeats each frame, so there an eavesdropper has no noise of its own.
    """
    [receiver] = [node for node in run.nodes if node.name == RECEIVER]
    rows = untrusted_rows(run.nodes)
    if bench.facts.fixed_angles_deg:  # the model stands in for a sector that has no probe
        rows = [row for row in rows if row.reached]
    for node in (receiver, *rows):
        _check_measured(node, run, bench)

    alpha = settings.leakage / 2
    colluding = settings.colluding and len(run.scenario.untrusted_nodes) > 1
    model = _listeners_model(run, bench.facts)
    limits = [
        *_measured_limits(run, rows, alpha / 2, bench.facts.radiates, colluding),
        *_computed_limits(model, colluding, "by the model"),
    ]
    if run.record.survey:
        sounded = model.heard_in(sounded_model(run)[0].scenario)
        limits += _computed_limits(sounded, colluding, "by the soundings")
    margin = from_db(settings.eavesdropper_margin_db)
    limits = [_Limit(margin * sinr, who) for sinr, who in limits]
    if bench.facts.fixed_angles_deg and not run.scenario.site:
        scenario, mismatch = as_sounded(run)
        drift = _UNREPORTED_DRIFT + mismatch
        limits += _computed_limits(
            model.heard_in(scenario), colluding, "if the phases drift", drift
        )
    # An SINR that is unknown may be anything.
    limits = [_Limit(math.inf if math.isnan(sinr) else sinr, who) for sinr, who in limits]
    highest = max(limits, default=_Limit(0.0, "nobody"))
    lowest_sinr = receiver.sinr_estimate(FAILURE).low
    return SinrBounds(
        receiver=receiver,
        rows=rows,
        receiver_sinr=lowest_sinr / from_db(settings.margin_db) if lowest_sinr > 0 else 0.0,
        eavesdropper_sinr=highest.sinr,
        strongest=highest.who,
        alpha=alpha,
        uncovered_share=model.uncovered_share,
    )


def no_secret_rate(run: Run, bounds: SinrBounds, settings: SendSettings) -> InfeasibleError:
    """Why no code has room for a secret, and what to try."""
    sure = f"{to_db(bounds.receiver_sinr):.1f} dB" if bounds.receiver_sinr else "no signal"
    cause = f"no secret rate: the receiver can count on {sure}"
    if not bounds.eavesdropper_sinr:
        return refusal(run, f"{cause}. Raise the power, or bring the receiver nearer.")
    heard = "any SINR, for all that the measurement shows"
    if bounds.eavesdropper_sinr < math.inf:
        reserve = f"{settings.eavesdropper_margin_db:g} dB in reserve"
        heard = f"up to {to_db(bounds.eavesdropper_sinr):.1f} dB, with {reserve}"
    sentences = [f"{cause}, and {bounds.strongest} may hear {heard}."]
    if settings.bench and not run.scenario.site:
        sentences.append(
            "A radio repeats each frame, so an eavesdropper's own noise counts for nothing. "
            "Only AN hides the file, and a design sends AN only into sectors of some width."
        )
    if run.scenario.first_hop:
        sentences.append("Eavesdroppers hear the source too, which first_hop.jam_dbm makes harder.")
    if bounds.strongest.startswith("harvester"):
        sentences.append("If the harvester may read the file, set harvester.trusted = true.")
    scheme = "colluding" if settings.colluding else "worst-case"
    if run.design.scheme != scheme:
        sentences.append(f"Try {option('scheme', scheme)}.")
    if run.scenario.site:
        sentences.append("Add elements, or let guard.outage leave a share of the room uncovered.")
    else:
        sentences.append("Move the sectors away from the receiver, or add elements or power.")
    return refusal(run, " ".join(sentences))


def refusal(run: Run, reason: str) -> InfeasibleError:
    return InfeasibleError(
        f"{run.scenario.origin}: {reason} Nothing of the file was sent. "
        f"{run.folder / 'nodes.csv'} has the measurement."
    )


def _check_measured(node: NodePoint, run: Run, bench: Bench) -> None:
    if node.heard:
        return
    where = _where(node.name, node.angle_deg, node.row)
    fault = bench.faults().lost_probes.get(node.reported_angle_deg)
    if fault:
        raise DeviceError(f"the probe for {where} failed: {fault} Nothing of the file was sent.")
    raise refusal(
        run,
        f"{where} could not be measured ({node.status}), so no secret rate is known. Let a "
        "probe reach that angle and lock there.",
    )


def _measured_limits(
    run: Run, rows: Sequence[NodePoint], alpha: float, noiseless: bool, colluding: bool
) -> Iterator[_Limit]:
    """Each interval's upper end. Only that of the truly strongest row has to hold."""
    for row in rows:
        sinr = row.sinr_estimate(alpha, 0.0 if noiseless else None).high
        yield _Limit(sinr, _where(row.name, row.angle_deg, row.row))
    if colluding and any("colluding" in row.roles for row in rows):
        found = run.measured.collusion if run.measured else None
        if noiseless:
            found = sounded_collusion(run.model, rows, run.probe_noise_mw / NOISELESS_GAIN)
        sinr = found.estimate(alpha, rows[0].level_error_db).high if found else math.inf
        yield _Limit(sinr, _TOGETHER)


def _listeners_model(run: Run, facts: BenchFacts) -> Model:
    """What eavesdroppers hear. On radios, the signal is raised until their noise does not count."""
    if not facts.radiates:
        return run.model
    scenario = run.scenario
    calibration = run.record.calibration
    if is_surveyed(scenario) and facts.fixed_angles_deg and calibration:
        scenario = restored_site(scenario, calibration["gains_db"])
    amplitude = NOISELESS_GAIN**0.5
    return Model(scenario, amplitude * run.design.W, amplitude * run.design.an_weights)


def _computed_limits(
    model: Model, colluding: bool, source: str, drift: float = 0.0
) -> Iterator[_Limit]:
    """The peaks, wherever they lie."""
    for threat in threats(model.scenario):
        place, sinr = model.worst_place(replace(threat, drift=drift))
        yield _Limit(sinr, f"{_where(threat.name, place.angle_deg, place.row)}, {source},")
    if colluding:
        found = model.worst_collusion
        members = [replace(threat, drift=drift) for threat in listed_threats(model.scenario)]
        drifted_sinr = Coalition(members, model.sent.beams).highest_within_errors(
            found.peaks_deg[:1]
        )
        relayed_sinr = max(found.sinr_bound, drifted_sinr)
        yield _Limit(relayed_sinr + colluders_first_slot(model.scenario), _TOGETHER)


def _where(name: str, angle_deg: float, row: int | None) -> str:
    if row is None:
        return f"{name} at {angle_deg:.1f} degrees"
    return f"{name} at the site's place {row + 1}"
