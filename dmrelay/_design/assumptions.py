"""What a scenario's worst-case secrecy rate assumes, in sentences for a summary."""

from dmrelay._model.eavesdropping import DISTANCE_STEP, FINEST_DISTANCE_STEP
from dmrelay._model.guard import (
    Span,
    grating_lobes_deg,
    guard_sectors,
    guard_wedges_deg,
    unknown_spans_deg,
)
from dmrelay._scenario.scenario import Scenario

_MOST_NAMED = 6


def assumptions(scenario: Scenario) -> list[str]:
    """Where the eavesdropper may stand, what must stay empty, and what it hears of the source."""
    guard, places = scenario.guard, []
    if scenario.untrusted_nodes:
        places.append("anywhere in a listed sector, at that sector's distance")
    if guard and guard_sectors(scenario):
        distance = f"{guard.nearest_m:g} m or more from the relay"
        if not guard.nearest_m:
            distance = "with no noise of its own"
        places.append(f"anywhere outside the guard zone, {distance}")
    if not places:
        cause = "guard zone leaves no direction for an" if guard else "scenario has no"
        only_link = f"The {cause} eavesdropper, so this is only the rate of the link."
        return [only_link, *_must_stay_empty(scenario)]
    sentences = [f"It holds against one antenna {', or '.join(places)}."]
    if not guard:
        sentences.append("No other direction is protected; a [guard] table would cover them.")
    return [*sentences, *_must_stay_empty(scenario), *_first_hop(scenario)]


def _must_stay_empty(scenario: Scenario) -> list[str]:
    if not (wedges_deg := guard_wedges_deg(scenario)):
        return []
    own, *mirror = map(_range, wedges_deg)
    sentences = [f"Nobody may stand from {own} degrees."]
    for other in mirror:
        nor = f"nor in the line array's mirror image of that, from {other} degrees"
        sentences = [f"Nobody may stand from {own} degrees, {nor}."]
    if unknown_deg := unknown_spans_deg(scenario):
        ranges = _some([*map(_range, unknown_deg)])
        sentences.append(f"The array's table lacks {ranges} degrees, so that must stay empty too.")
    if lobes_deg := grating_lobes_deg(scenario):
        angles = _some([f"{round(angle_deg, 1) + 0:g}" for angle_deg in lobes_deg])
        sentences.append(
            f"The grating lobes at {angles} degrees would have to stay empty too, but the guard "
            "zone leaves them open. An eavesdropper there hears what the receiver hears."
        )
    return sentences


def _first_hop(scenario: Scenario) -> list[str]:
    if not (hop := scenario.first_hop):
        return ["The eavesdropper is assumed not to hear the source."]
    loss = f" through {hop.loss_db:g} dB of extra loss" * bool(hop.loss_db)
    sentences = [f"The eavesdropper also hears the source{loss}, and combines both slots."]
    if hop.jam_dbm is not None:
        sentences.append(f"The receiver jams the first slot with {hop.jam_dbm:g} dBm.")
    if scenario.guard:
        sentences.append(
            f"Nobody may stand within {hop.clear_m:g} m of the source. Distances were searched in "
            f"steps of {100 * DISTANCE_STEP:g} %, refined to {100 * FINEST_DISTANCE_STEP:.1g} %."
        )
    return sentences


def _range(span_deg: Span) -> str:
    return " to ".join(f"{round(end_deg, 1) + 0:g}" for end_deg in span_deg)


def _some(parts: list[str]) -> str:
    more = len(parts) - _MOST_NAMED
    return ", ".join(parts[:_MOST_NAMED]) + f" and {more} more" * (more > 0)
