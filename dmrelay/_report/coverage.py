"""The one wording of what a secrecy rate or a leakage bound covers."""

from dmrelay._design.coverage import Coverage, Void, empty_radius_m
from dmrelay._model.guard import (
    empty_radius_wavelengths,
    grating_lobes_deg,
    guard_wedges_deg,
    line_axis_deg,
    unknown_spans_deg,
)
from dmrelay._model.threats import UNLISTED, guard_sectors
from dmrelay._report.words import capitalised, degrees, percent, some, spans
from dmrelay._scenario.scenario import Scenario

_OTHER_ECHOES = "Elsewhere in the room the echoes differ, and an eavesdropper may hear more."
_REASONS: dict[Void, str] = {
    "nobody": "The scenario has no eavesdropper, so there is only the rate of the link.",
    "source on air": "The source is on the air with no AN, so anyone who hears it can decode it.",
    "turntable": f"The array was turned in front of one probe. {_OTHER_ECHOES}",
    "echoes": f"The scenario's [room] has echoes. {_OTHER_ECHOES}",
    "fading": "In some draws of [fading], an eavesdropper hears far more than this allows for.",
    "antennas": "In a room each antenna has its own echoes, with which several can cancel the AN.",
}
_REMEDIES: dict[Void, str] = {
    "nobody": "Add an [[eavesdropper]], or a [guard] table that leaves some directions outside.",
    "source on air": 'With setup = "over-the-air", the first hop is computed instead.',
    "turntable": "Use probes that stand still, or survey the room and give it as the [site].",
    "echoes": "Describe the room as a [site], or leave its echoes out.",
    "fading": "Leave out [fading], or find the secrecy outage with a study's trials.",
    "antennas": "Give each eavesdropper one antenna.",
}
_LIMITS: dict[Void, str] = {
    "turntable": "at the one probe's place",
    "echoes": "without echoes",
    "fading": "with no fading",
    "antennas": "against antennas with one channel",
    "source on air": "if nobody hears the source",
}
_SIMULATED_LIMITS: dict[Void, str] = {
    "echoes": "at the one probe's place",
    "fading": "in one draw of the fading",
}


def rate_name(coverage: Coverage) -> str:
    """The rate is "worst-case" only if it covers all that the scenario declares."""
    voids = coverage.voids
    if "nobody" in voids:
        return "rate of the link"
    wordings = _LIMITS
    if coverage.method == "simulated":
        wordings = _LIMITS | _SIMULATED_LIMITS
    limits = [wordings[void] for void in wordings if void in voids]
    if coverage.method == "probes":
        limits.insert(0, "at the probes' places")
    return f"secrecy rate {', '.join(limits)}" if limits else "worst-case secrecy rate"


def lead(coverage: Coverage, how: str = "computed") -> str:
    """The one rate that a summary leads or ends with, and whoever can read the message."""
    figure = "unknown" if coverage.rate is None else f"{coverage.rate:.2f} bit/s/Hz, {how}"
    return " ".join([f"{capitalised(rate_name(coverage))}: {figure}.", *readers(coverage)])


def readers(coverage: Coverage) -> list[str]:
    """A sentence for the trusted harvester if it can read, and one for eavesdroppers that can."""
    sentences = []
    if coverage.trusted_readers:
        sentences.append("The harvester is trusted, and can read the message.")
    names = [with_article(reader.name) for reader in coverage.readers]
    if names:
        sentences.append(f"{capitalised(some(names))} can read uncoded data.")
    return sentences


def assumptions(coverage: Coverage) -> list[str]:
    """Where an eavesdropper may stand, what must stay empty, and what it hears of the source."""
    scenario = coverage.scenario
    voids = coverage.voids
    reasons = [_REASONS[void] for void in voids]
    if "nobody" in voids:
        return [*reasons, *_must_stay_empty(scenario)]
    if coverage.method == "probes":
        sentences = [
            f"It holds only against one antenna that stands where a probe does{_probes(coverage)}, "
            "and not in the rest of a sector."
        ]
    else:
        sentences = [*_where_it_holds(coverage), *_must_stay_empty(scenario)]
    return [*sentences, *reasons, *_first_hop(coverage)]


def places(coverage: Coverage) -> str:
    """Where the scenario lets an eavesdropper stand, as the end of a sentence."""
    scenario = coverage.scenario
    parts = []
    if any(node.max_error_deg for node in scenario.eavesdroppers):
        parts.append("anywhere in a listed sector, at that sector's distance")
    elif scenario.untrusted_nodes:
        parts.append("at a listed eavesdropper's place")
    if guard_sectors(scenario):
        parts.append("anywhere outside the guard zone")
    if scenario.site and scenario.guard:
        zone = scenario.guard.radius_m or scenario.guard.half_width_deg or scenario.guard.nearest_m
        if zone and scenario.site.has_coordinates:
            parts.append("in the room, outside the guard zone")
        else:
            parts.append("in the room")
    return ", or ".join(parts)


def empty_radius(scenario: Scenario) -> str | None:
    """How far from the relay a guard zone must stay empty, with its unit."""
    radius_m = empty_radius_m(scenario)
    lengths = [f"{radius_m:.4g} m"] if radius_m else []
    wavelengths = empty_radius_wavelengths(scenario)
    if wavelengths and not scenario.array.frequency_hz:
        lengths.append(f"{wavelengths:.4g} wavelengths")
    return " or ".join(lengths) or None


def beyond_the_map(scenario: Scenario) -> list[str]:
    """What a guard zone says of the places at other heights and ranges than the channel's."""
    if scenario.site and scenario.site.table:
        return ["The table's places are taken as random samples of the room."]
    if scenario.site:
        return ["Only places at the array's height are covered."]
    sentences = ["The zone is a cone around the array's axis, so it reaches above and below."]
    if line_axis_deg(scenario) is None:
        sentences = ["Only the array's plane is covered."]
    if scenario.array.response:
        sentences.append(
            "The array's table covers only the range at which it was measured. At other ranges "
            "the nulls move, and an eavesdropper may hear far more."
        )
    return sentences


def why_no_bound(coverage: Coverage) -> list[str]:
    """Each reason why no bound holds, with what would give one."""
    return [f"{_REASONS[void]} {_REMEDIES[void]}" for void in coverage.voids]


def with_article(name: str) -> str:
    """A node's name as a sentence gives it."""
    if name == UNLISTED:
        return f"an {name}"
    return name if name[-1].isdigit() else f"the {name}"


def _probes(coverage: Coverage) -> str:
    return f" ({degrees(coverage.probes_deg)})" if coverage.probes_deg else ""


def _where_it_holds(coverage: Coverage) -> list[str]:
    scenario = coverage.scenario
    verb = "It holds against"
    if set(coverage.voids) - {"source on air"}:
        verb = "It was sought for"
    who = "one antenna"
    if coverage.antennas > 1:
        who = f"up to {coverage.antennas:,} antennas that share one direct path,"
    sentences = [f"{verb} {who} {places(coverage)}."]
    if scenario.site and scenario.guard and coverage.rate != 0:
        sentences.append(_uncovered(coverage.uncovered_share))
    if coverage.method == "probes and model":
        basis = "on the site's channels" if scenario.site else "as if there were no echoes"
        sentences.append(
            f"It was measured only where a probe stands{_probes(coverage)}. Elsewhere it is "
            f"computed, {basis}."
        )
    if not scenario.guard:
        other = "place" if scenario.site else "direction"
        sentences.append(f"No other {other} is protected; a [guard] table would cover them.")
    return sentences


def _uncovered(share: float | None) -> str:
    fails = "It may fail at some places."
    if share is not None:
        fails = (
            f"With 95 % confidence, at most {percent(share)} of the room is not covered, unless "
            "weights of your own were fitted to all its places."
        )
    return f"{fails} Someone who may try many places can find the uncovered ones."


def _must_stay_empty(scenario: Scenario) -> list[str]:
    guard = scenario.guard
    if guard is None:
        return []
    if scenario.site and not scenario.site.has_coordinates:
        return beyond_the_map(scenario)
    wordings = ("from {}", "in the line array's mirror image of that, from {}")
    wedges_deg = zip(wordings, guard_wedges_deg(scenario), strict=False)
    empty = [wording.format(spans([span_deg])) for wording, span_deg in wedges_deg]
    if guard.radius_m:
        empty.append(f"within {guard.radius_m:g} m of the receiver")
    if empty_radius(scenario):
        empty.append(f"within {empty_radius(scenario)} of the relay")
    if scenario.first_hop:
        empty.append(f"within {scenario.first_hop.clear_m:g} m of the source")
    sentences = [f"Nobody may stand {', nor '.join(empty)}."] if empty else []
    sentences += beyond_the_map(scenario)
    unknown_deg = unknown_spans_deg(scenario)
    if unknown_deg:
        sentences.append(
            f"The array's table lacks {spans(unknown_deg)}, which must stay empty too."
        )
    lobes_deg = grating_lobes_deg(scenario)
    if lobes_deg:
        sentences.append(
            f"The grating lobes at {degrees(lobes_deg)} would have to stay empty too, but the "
            "guard zone leaves them open. An eavesdropper there hears what the receiver hears."
        )
    return sentences


def _first_hop(coverage: Coverage) -> list[str]:
    hop = coverage.scenario.first_hop
    if coverage.scenario.source is None:
        return []
    if hop is None:
        return ["The eavesdropper is assumed not to hear the source."]
    loss = f" through {hop.loss_db:g} dB of extra loss" if hop.loss_db else ""
    sentences = [f"The eavesdropper also hears the source{loss}, and combines both slots."]
    if hop.jam_dbm is not None:
        sentences.append(f"The receiver jams the first slot with {hop.jam_dbm:g} dBm.")
    if coverage.method == "simulated":
        sentences.append("Both slots were simulated, and their samples were combined.")
    elif coverage.method != "computed":
        sentences.append("The first slot was computed, and only the relay's slot was measured.")
    return sentences
