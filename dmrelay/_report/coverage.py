"""The one wording of what a secrecy rate or a leakage bound covers."""

from dmrelay._design.coverage import Coverage, Void
from dmrelay._model.guard import grating_lobes_deg, guard_wedges_deg, unknown_spans_deg
from dmrelay._model.threats import UNLISTED, guard_sectors
from dmrelay._report.words import capitalised, degrees, some, spans
from dmrelay._scenario.scenario import Scenario

_OTHER_ECHOES = "Elsewhere in the room the echoes differ, and an eavesdropper may hear far more."
_REASONS: dict[Void, str] = {
    "nobody": "The scenario has no eavesdropper, so there is only the rate of the link.",
    "source on air": "The source is on the air with no AN, so anyone who hears it can decode it.",
    "turntable": f"The array was turned in front of one probe. {_OTHER_ECHOES}",
    "echoes": f"The scenario's [room] has echoes. {_OTHER_ECHOES}",
    "fading": "In some draws of [fading], an eavesdropper hears far more than this allows for.",
}
_REMEDIES: dict[Void, str] = {
    "nobody": "Add an [[eavesdropper]], or a [guard] table that leaves some directions outside.",
    "source on air": 'With setup = "over-the-air", the first hop is computed instead.',
    "turntable": "Use probes that stand still, or survey the room and give it as the [site].",
    "echoes": "Describe the room as a [site], or leave its echoes out.",
    "fading": "Leave out [fading], or find the secrecy outage with a study's trials.",
}


def rate_name(coverage: Coverage) -> str:
    """The rate is "worst-case" only if it covers all that the scenario declares."""
    voids = coverage.voids
    if "nobody" in voids:
        return "rate of the link"
    name = "secrecy rate"
    if coverage.method == "probes":
        name += " at the probes' places"
    elif "turntable" in voids or ("echoes" in voids and coverage.method == "simulated"):
        name += " at the one probe's place"
    elif "echoes" in voids:
        name += " without echoes"
    if "fading" in voids:
        name += (
            " in one draw of the fading" if coverage.method == "simulated" else " with no fading"
        )
    if "source on air" in voids:
        name += " if nobody hears the source"
    return "worst-case secrecy rate" if name == "secrecy rate" else name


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
    scenario, voids = coverage.scenario, coverage.voids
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
    scenario, parts = coverage.scenario, []
    if scenario.untrusted_nodes:
        parts.append("anywhere in a listed sector, at that sector's distance")
    if guard_sectors(scenario):
        parts.append("anywhere outside the guard zone")
    return ", or ".join(parts)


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
    verb = "It holds against"
    if {"turntable", "echoes", "fading"} & set(coverage.voids):
        verb = "It was sought for"
    sentences = [f"{verb} one antenna {places(coverage)}."]
    if coverage.method == "probes and model":
        sentences.append(
            f"It was measured only where a probe stands{_probes(coverage)}. Elsewhere it is "
            "computed, and assumes that there are no echoes."
        )
    if not coverage.scenario.guard:
        sentences.append("No other direction is protected; a [guard] table would cover them.")
    return sentences


def _must_stay_empty(scenario: Scenario) -> list[str]:
    if not scenario.guard:
        return []
    own, *mirror = guard_wedges_deg(scenario)
    empty = [f"from {spans([own])}"]
    if mirror:
        empty.append(f"in the line array's mirror image of that, from {spans(mirror)}")
    if scenario.guard.nearest_m:
        empty.append(f"within {scenario.guard.nearest_m:g} m of the relay")
    if scenario.first_hop:
        empty.append(f"within {scenario.first_hop.clear_m:g} m of the source")
    sentences = [f"Nobody may stand {', nor '.join(empty)}."]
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
