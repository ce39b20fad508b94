"""The secrecy rates and the harvest that the nodes' samples give."""

from collections.abc import Callable, Sequence

import numpy as np
from pydantic import BaseModel

from dmrelay._model.guard import Span
from dmrelay._model.model import secrecy_rate
from dmrelay._results.collusion import CollusionResult
from dmrelay._results.node import UNKNOWN, Estimate, NodePoint
from dmrelay._results.positions import HARVESTER, RECEIVER, within
from dmrelay._scenario.scenario import Scenario

ALPHA = 0.05
"""The chance that an interval misses the truth, at most."""
_LIMIT_ALPHA = ALPHA / 4  # each end of a rate rests on a limit of the receiver and of the others
_NOTABLE_EXCESS = 1.02  # of 1 + SINR, which is 0.014 bit/s/Hz
_ON_TARGET_DEG = 0.02  # a probe that stopped this near to an angle has measured it

SinrOf = Callable[[NodePoint, float], Estimate]


class Measured(BaseModel, frozen=True):
    """`measured` in `run.json`. Limits hold 95 % of the time, and None is unknown.

    Attributes:
        worst_case_secrecy_rate: In bit/s/Hz, against the strongest single eavesdropper, with the
            scenario's distances and noise.
        colluding_secrecy_rate: The same if the listed eavesdroppers combine their samples.
        probe_secrecy_rate: On radios, the worst-case rate from the probes' own samples, with no
            noise added. Only this is true of the places where they stood.
        harvest_mw: What the harvester gives out for the power that was measured at its place.
        collusion: The colluders' SINR, and whether it was counted or computed.

    Each figure's limits have its name with `_low` and `_high`.
    """

    worst_case_secrecy_rate: float | None
    worst_case_secrecy_rate_low: float
    worst_case_secrecy_rate_high: float | None
    colluding_secrecy_rate: float | None
    colluding_secrecy_rate_low: float
    colluding_secrecy_rate_high: float | None
    probe_secrecy_rate: float | None = None
    probe_secrecy_rate_low: float = 0.0
    probe_secrecy_rate_high: float | None = None
    harvest_mw: float | None
    harvest_mw_low: float
    harvest_mw_high: float | None
    collusion: CollusionResult | None


class SectorSearch(BaseModel, frozen=True):
    """The search for the worst angles, computed on the sounded channels. SINRs are linear."""

    spans_deg: list[Span]
    """Where the array was sounded. Elsewhere the scenario's array stood in."""
    peak_sinr: dict[str, float]
    """Each eavesdropper's highest SINR."""
    peak_deg: dict[str, float]
    """The angle at which it has that."""
    colluding_sinr: float
    """The highest that the listed eavesdroppers reach together."""
    colluding_exact: bool = True
    """Whether they reach that at the angles that were found, or it is only a bound."""
    other_ranges: bool = False
    """Whether a peak may lie at a range, and so have a wavefront, that the probe cannot have."""


def measured(
    scenario: Scenario,
    nodes: Sequence[NodePoint],
    survey: SectorSearch | None,
    counted: CollusionResult | None,
    computed: CollusionResult | None,
) -> Measured:
    """The figures, with the colluders' SINR as it was `counted`, or else as it was `computed`."""
    [receiver] = [node for node in nodes if node.name == RECEIVER]
    collusion = counted or computed
    alone = _strongest(nodes)
    together = _colluders(nodes, collusion)
    if computed:  # real receivers combine a little worse than the best eavesdroppers could
        together = _allowing_for(together, computed.sinr)
    if survey and can_cooperate(scenario):
        rows = [node for node in nodes if "colluding" in node.roles]
        displaced = any(abs(n.reported_angle_deg - n.angle_deg) > _ON_TARGET_DEG for n in rows)
        beyond_reach = displaced or not survey.colluding_exact
        missed = beyond_reach and _exceeds(survey.colluding_sinr, together)
        together = _allowing_for(together, survey.colluding_sinr, missed=missed)
    if survey:
        peak_sinr = max(survey.peak_sinr.values())
        missed = missed_peak(nodes, survey)
        alone = _allowing_for(alone, peak_sinr, missed=missed)
        together = _allowing_for(together, peak_sinr, missed=missed)
    wanted = receiver.sinr_estimate(_LIMIT_ALPHA)
    estimates = {
        "worst_case_secrecy_rate": _rate(scenario, wanted, alone),
        "colluding_secrecy_rate": _rate(scenario, wanted, together),
        "harvest_mw": _harvest_mw(scenario, nodes),
    }
    if receiver.own:
        leaked = _strongest(nodes, sinr_of=NodePoint.own_sinr_estimate)
        estimates["probe_secrecy_rate"] = _rate(
            scenario, receiver.own_sinr_estimate(_LIMIT_ALPHA), leaked
        )
    values: dict[str, object] = {"collusion": collusion}
    for name, estimate in estimates.items():
        for end, value in zip(("_low", "", "_high"), estimate, strict=True):
            values[name + end] = value if np.isfinite(value) else None
    return Measured.model_validate(values)


def can_cooperate(scenario: Scenario) -> bool:
    """Whether the listed eavesdroppers have more than one antenna between them."""
    return sum(node.antennas for node in scenario.untrusted_nodes) > 1


def untrusted_rows(nodes: Sequence[NodePoint]) -> list[NodePoint]:
    """The rows of all who must not read the message."""
    return [node for node in nodes if node.roles]


def higher_peak(nodes: Sequence[NodePoint], survey: SectorSearch) -> str | None:
    """The eavesdropper whose peak on the sounded channels is well above every row, if any."""
    name = max(survey.peak_sinr, key=survey.peak_sinr.__getitem__)
    counted = _strongest(nodes)
    return name if _exceeds(survey.peak_sinr[name], counted) else None


def missed_peak(nodes: Sequence[NodePoint], survey: SectorSearch) -> bool:
    """Whether there is such a peak, and the probe could not be put on it."""
    name = higher_peak(nodes, survey)
    if name is None:
        return False
    stood_deg = [(node.reported_angle_deg,) * 2 for node in nodes if node.name == name]
    return survey.other_ranges or not within(stood_deg, survey.peak_deg[name], _ON_TARGET_DEG)


def _strongest(
    nodes: Sequence[NodePoint],
    alpha: float = _LIMIT_ALPHA,
    sinr_of: SinrOf = NodePoint.sinr_estimate,
) -> Estimate:
    """The highest SINR of any eavesdropper. One that was not measured may hear anything."""
    rows = untrusted_rows(nodes)
    # Any row can make the lower limit miss, and only the truly strongest one the upper.
    strict = _highest([sinr_of(node, alpha / len(rows)) for node in rows])
    return _highest([sinr_of(node, alpha) for node in rows])._replace(low=strict.low)


def _colluders(nodes: Sequence[NodePoint], collusion: CollusionResult | None) -> Estimate:
    """The eavesdroppers' SINR together, which is never below that of one alone."""
    if not any("colluding" in node.roles for node in nodes):
        return _strongest(nodes)
    alpha = _LIMIT_ALPHA / 2
    together = collusion.estimate(alpha, nodes[0].level_error_db) if collusion else UNKNOWN
    return _highest([together, _strongest(nodes, alpha)])


def _exceeds(sinr: float, counted: Estimate) -> bool:
    return 1 + sinr > _NOTABLE_EXCESS * (1 + counted.high)


def _allowing_for(counted: Estimate, sinr: float, *, missed: bool = False) -> Estimate:
    """A computed SINR always raises the upper limit, and the value if the probe `missed` it."""
    value = np.maximum(counted.value, sinr) if missed else counted.value
    return Estimate(counted.low, value, max(counted.high, sinr))


def _highest(estimates: Sequence[Estimate]) -> Estimate:
    return Estimate(*np.max([(0, 0, 0), *estimates], axis=0))


def _rate(scenario: Scenario, receiver: Estimate, eavesdropper: Estimate) -> Estimate:
    low = secrecy_rate(scenario, receiver.low, eavesdropper.high)
    high = secrecy_rate(scenario, receiver.high, eavesdropper.low)
    value = secrecy_rate(scenario, receiver.value, eavesdropper.value)
    # Where those who were measured leave no rate, the others cannot change that.
    return Estimate(low, value if high else 0.0, high)


def _harvest_mw(scenario: Scenario, nodes: Sequence[NodePoint]) -> Estimate:
    heard = [node for node in nodes if node.name == HARVESTER and node.heard]
    if not (scenario.harvester and heard):
        return UNKNOWN
    arriving = heard[0].power_estimate(ALPHA / 2)
    output_mw = scenario.harvester.output_mw
    # A rectifier's output may fall again as its input rises.
    possible_mw = [output_mw(mw) for mw in np.linspace(arriving.low, arriving.high, 17)]
    harvest_mw = output_mw(arriving.value)
    return Estimate(min(harvest_mw, *possible_mw), harvest_mw, max(harvest_mw, *possible_mw))
