"""The secrecy rates and the harvest that the nodes' samples give."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import BaseModel, ConfigDict

from dmrelay._results.collusion import CollusionResult
from dmrelay._results.node import Estimate, NodePoint
from dmrelay._results.positions import HARVESTER, RECEIVER
from dmrelay._scenario.scenario import Scenario

ALPHA = 0.05
"""The chance that an interval misses the truth, at most."""
_UNKNOWN = Estimate(0.0, np.nan, np.inf)


class Measured(BaseModel):
    """`measured` in `run.json`. Limits hold 95 % of the time, and None is unknown."""

    model_config = ConfigDict(frozen=True)

    worst_case_secrecy_rate: float | None
    worst_case_secrecy_rate_low: float
    worst_case_secrecy_rate_high: float | None
    colluding_secrecy_rate: float | None
    colluding_secrecy_rate_low: float
    colluding_secrecy_rate_high: float | None
    harvest_mw: float | None
    harvest_mw_low: float
    harvest_mw_high: float | None
    collusion: CollusionResult | None


def measured(
    scenario: Scenario, nodes: Sequence[NodePoint], collusion: CollusionResult | None
) -> Measured:
    """Each end of a rate rests on two limits, the receiver's and the listeners', so on four."""
    [receiver] = [node._sinr(ALPHA / 4) for node in nodes if node.name == RECEIVER]
    estimates = {
        "worst_case_secrecy_rate": _rate(receiver, strongest_eavesdropper(nodes, ALPHA / 4)),
        "colluding_secrecy_rate": _rate(receiver, colluders(nodes, collusion, ALPHA / 4)),
        "harvest_mw": _harvest_mw(scenario, nodes),
    }
    values = {
        name + end: float(value) if np.isfinite(value) else None
        for name, estimate in estimates.items()
        for end, value in (("", estimate.value), ("_low", estimate.low), ("_high", estimate.high))
    }
    return Measured.model_validate(values | {"collusion": collusion})


def untrusted_rows(nodes: Sequence[NodePoint]) -> list[NodePoint]:
    """The rows of all who must not read the message."""
    return [node for node in nodes if node.roles]


listeners = untrusted_rows


def strongest_eavesdropper(nodes: Sequence[NodePoint], alpha: float) -> Estimate:
    """The highest SINR of any listener. One that was not measured may hear anything."""
    rows = untrusted_rows(nodes)
    # Any row can make the lower limit miss, and only the truly strongest one the upper.
    strict = _highest([node._sinr(alpha / len(rows)) for node in rows])
    return replace(_highest([node._sinr(alpha) for node in rows]), low=strict.low)


def colluders(
    nodes: Sequence[NodePoint], collusion: CollusionResult | None, alpha: float
) -> Estimate:
    """The listeners' SINR together, which is never below that of one alone."""
    if not any("colluding" in node.roles for node in nodes):
        return strongest_eavesdropper(nodes, alpha)
    together = collusion.estimate(alpha / 2, nodes[0].level_error_db) if collusion else _UNKNOWN
    return _highest([together, strongest_eavesdropper(nodes, alpha / 2)])


def _highest(estimates: Sequence[Estimate]) -> Estimate:
    return Estimate(*np.max([(0, 0, 0), *((e.low, e.value, e.high) for e in estimates)], axis=0))


def _rate(receiver: Estimate, listener: Estimate) -> Estimate:
    def rate(wanted: float, leaked: float) -> float:
        return float(np.maximum(np.log2(1 + wanted) - np.log2(1 + leaked), 0) / 2)

    low, high = rate(receiver.low, listener.high), rate(receiver.high, listener.low)
    # Where those who were measured leave no rate, the others cannot change that.
    return Estimate(low, rate(receiver.value, listener.value) if high else 0.0, high)


def _harvest_mw(scenario: Scenario, nodes: Sequence[NodePoint]) -> Estimate:
    heard = [node for node in nodes if node.name == HARVESTER and node.heard]
    if not (scenario.harvester and heard):
        return _UNKNOWN
    arriving, output_mw = heard[0]._power_mw(ALPHA / 2), scenario.harvester.output_mw
    # A rectifier's output may fall again as its input rises.
    possible_mw = [output_mw(mw) for mw in np.linspace(arriving.low, arriving.high, 17)]
    harvest_mw = output_mw(arriving.value)
    return Estimate(min(harvest_mw, *possible_mw), harvest_mw, max(harvest_mw, *possible_mw))
