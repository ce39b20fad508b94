"""What a harvester asks of the beams: the least power along its channel, and perhaps the most."""

import math
from dataclasses import dataclass

import numpy as np

from dmrelay._design.design import Array
from dmrelay._errors import InfeasibleError
from dmrelay._model.channels import channel
from dmrelay._scenario.nodes import Harvester
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import from_db, to_db

_MARGIN = 4e-7  # a demand at the very ceiling would leave the program no interior


@dataclass(frozen=True, eq=False)
class Harvest:
    """The power along `channel`, as a share of the relay's, must be at least `demand`.

    Above `overdrive`, if there is one, a rectifier's output has fallen below the demand again.
    """

    channel: Array
    demand: float = 0.0
    overdrive: float | None = None


def harvest_of(scenario: Scenario) -> Harvest:
    """Raises InfeasibleError if no beam would do. With no harvester, the demand is 0."""
    harvester = scenario.harvester
    if harvester is None:
        return Harvest(channel(scenario, scenario.receiver))
    h = channel(scenario, harvester)
    least_mw = harvester.min_input_mw
    full_mw = scenario.power.relay_mw * float(np.vdot(h, h).real)
    reach_mw = _most_arriving_mw(scenario, h)
    if least_mw > reach_mw * (1 + _MARGIN):
        key = "element_dbm" if reach_mw < full_mw * (1 - _MARGIN) else "relay_dbm"
        first = "raise harvester.split" if harvester.split else "move the harvester nearer"
        remedy = f"{first}, or raise power.{key}"
        raise out_of_reach(scenario, reach_mw, "the relay", remedy)
    least_mw = min(least_mw, reach_mw * (1 - _MARGIN))
    most_mw = _most_input_mw(harvester, least_mw, reach_mw)
    if most_mw is None:
        return Harvest(h, least_mw / full_mw)
    return Harvest(h, min(least_mw, most_mw * (1 - _MARGIN)) / full_mw, most_mw / full_mw)


def largest_harvest_mw(scenario: Scenario) -> float:
    """The highest output that any design can give the scenario's harvester."""
    harvester = scenario.harvester
    assert harvester
    return _best_output_mw(harvester, _most_arriving_mw(scenario, channel(scenario, harvester)))


def out_of_reach(scenario: Scenario, input_mw: float, who: str, remedy: str) -> InfeasibleError:
    """The error for a harvester that can be sent no more than `input_mw`."""
    harvester = scenario.harvester
    assert harvester
    best_mw = _best_output_mw(harvester, input_mw)
    cause = ""
    if harvester.curve:
        cause = (
            f", since harvester.curve needs an input of {to_db(harvester.min_input_mw):.2f} dBm "
            f"and at most {_floored_dbm(input_mw)} can arrive"
        )
    start = f"{scenario.origin}: harvester.min_dbm = {harvester.min_dbm:g}: {who} can deliver"
    if not best_mw:
        return InfeasibleError(f"{start} nothing{cause}. Remove the harvester, {remedy}.")
    amount = f"at most {_floored_dbm(best_mw)} dBm"
    return InfeasibleError(f"{start} {amount}{cause}. Ask for less, {remedy}.")


def strongest_beam(h: Array, element_limit: float) -> Array:
    """Matched to `h`, with the elements of highest gain held at their limit."""
    gains = np.abs(h) ** 2
    falling = np.sort(gains[gains > 0])[::-1]
    spare = 1 - element_limit * np.arange(len(falling))
    level = (spare / np.cumsum(falling[::-1])[::-1]).max()
    return np.asarray(np.sqrt(np.minimum(level * gains, element_limit)) * np.exp(1j * np.angle(h)))


def element_share(scenario: Scenario) -> float | None:
    """The share of the relay's power that one element may send, if that is a limit at all."""
    share = (scenario.power.element_mw or math.inf) / scenario.power.relay_mw
    return share if share < 1 else None


def _most_arriving_mw(scenario: Scenario, h: Array) -> float:
    share = element_share(scenario)
    if share and h.any():
        return scenario.power.relay_mw * float(abs(np.vdot(h, strongest_beam(h, share))) ** 2)
    return scenario.power.relay_mw * float(np.vdot(h, h).real)


def _best_output_mw(harvester: Harvester, input_mw: float) -> float:
    """The highest output from this input or less. An overdriven rectifier gives more from less."""
    output_mw = harvester.output_mw(input_mw)
    curve = harvester.curve
    if not curve:
        return output_mw
    within = np.array(curve.input_dbm) <= to_db(input_mw)
    return float(curve.outputs_mw[within].max(initial=output_mw))


def _most_input_mw(harvester: Harvester, least_mw: float, reach_mw: float) -> float | None:
    """The input at which the output first falls below the demand again, if that is in reach."""
    curve = harvester.curve
    if not curve:
        return None
    # The output has no dip between two points, so they and the reach show every fall.
    inputs_mw = np.append(from_db(np.array(curve.input_dbm)), reach_mw)
    outputs_mw = np.append(curve.outputs_mw, curve.output_mw(reach_mw))
    short = outputs_mw < harvester.min_mw * (1 - _MARGIN)
    beyond_mw = inputs_mw[short & (inputs_mw > least_mw) & (inputs_mw <= reach_mw)]
    if not beyond_mw.size:
        return None
    return curve.crossing_mw(least_mw, beyond_mw.min(), harvester.min_mw)


def _floored_dbm(power_mw: float) -> str:
    """Rounded down, so that the figure itself is feasible."""
    return f"{math.floor(100 * to_db(power_mw)) / 100:.2f}"
