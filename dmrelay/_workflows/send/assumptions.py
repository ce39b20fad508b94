"""What the leakage bound assumes of a set-up, and which set-ups are known to break that."""

from collections.abc import Iterable, Sequence

from dmrelay._bench.hardware.bench_file import load_bench
from dmrelay._bench.interface import Bench
from dmrelay._errors import option
from dmrelay._model.guard import Span, guard_wedges_deg, named_eavesdroppers, unknown_spans_deg
from dmrelay._results.node import NodePoint
from dmrelay._results.run import Run
from dmrelay._scenario.scenario import Scenario
from dmrelay._workflows.send.settings import SendSettings

_OTHER_ECHOES = "An eavesdropper elsewhere in the room has other echoes, and may hear far more."


def failed_assumptions(scenario: Scenario, settings: SendSettings) -> list[str]:
    """Why no bound can be claimed on this set-up. No radio is contacted."""
    reasons, sizes = [], scenario.room.sizes
    if not settings.hashed:
        reasons.append("The hash is left out, so every eavesdropper learns something of the file.")
    if not named_eavesdroppers(scenario):
        reasons.append("The scenario has no eavesdropper and no [guard] to hide the file from.")
    if settings.bench is None:
        if sizes.get("echoes", "echo_db" in sizes) or scenario.fading:
            reasons.append(
                f"The measurement holds only the echoes at the probe's own place. {_OTHER_ECHOES}"
            )
        return reasons
    bench = load_bench(settings.bench)
    if bench.setup == "two-hops":
        reasons.append(
            "The source radio is on the air, and its signal has no AN. Anyone who hears it can "
            'decode the file. With setup = "over-the-air", the first hop is computed instead.'
        )
    if bench.positioner:
        reasons.append(
            "The array turns while the probe stays put, so the measurement holds only the echoes "
            f"at the probe's own place. {_OTHER_ECHOES} Fixed probes give a bound for their places."
        )
    if bench.positioner and settings.guesses:
        reasons.append(
            "The array turns and plays each frame again for the guesses. Someone who hears two "
            f"of those plays can cancel the AN. For a real secret, use {option('guesses', False)}."
        )
    return reasons


def assumptions(run: Run, bench: Bench, rows: Sequence[NodePoint]) -> list[str]:
    """Where a covered eavesdropper stands and what it hears. `rows` are the measured places."""
    scenario = run.scenario
    found = _at_the_probes(scenario, rows) if bench.fixed_angles_deg else _in_sectors(scenario)
    if (hop := scenario.first_hop) is None:
        return [*found, "No eavesdropper hears the source."]
    jammed = ", while the receiver jams it with secret noise" if hop.jam_mw else ""
    computed = " That part is computed, and was not measured." if bench.radiates else ""
    return [*found, f"Eavesdroppers hear the source as [first_hop] says{jammed}.{computed}"]


def probe_assumptions(bench: Bench, *, colluding: bool) -> list[str]:
    """What even the figure for the probe's own place assumes."""
    together = ". Only the listed ones combine their samples" if colluding else ", and works alone"
    found = [f"Each eavesdropper has one antenna{together}."]
    if bench.repeats_frames:
        found.append(
            "A radio plays each frame many times, so the bound gives an eavesdropper no noise of "
            "its own. The eavesdropper must not move between plays, and its channel must be flat, "
            "with no delayed echo."
        )
    return found


def _in_sectors(scenario: Scenario) -> list[str]:
    found, hop = [], scenario.first_hop
    if scenario.untrusted_nodes:
        distance = "at its distance" if hop else "no nearer than its distance"
        found.append(f"Each listed eavesdropper stays in its sector, {distance}.")
    if guard := scenario.guard:
        empty = [_spans(guard_wedges_deg(scenario))]
        if unknown := unknown_spans_deg(scenario):
            empty.append(f"{_spans(unknown)}, where the array's response is not known")
        if guard.nearest_m:
            empty.append(f"within {guard.nearest_m:g} m of the relay")
        if hop and hop.clear_m:
            empty.append(f"within {hop.clear_m:g} m of the source")
        found.append(f"No eavesdropper stands {', or '.join(empty)}.")
    return [*found, "There are no echoes, so a channel depends only on direction and distance."]


def _at_the_probes(scenario: Scenario, rows: Sequence[NodePoint]) -> list[str]:
    found = [f"Each eavesdropper stands exactly where one of those probes stands. {_OTHER_ECHOES}"]
    probed = {row.name for row in rows}
    if missed := dict.fromkeys(n for n, _ in named_eavesdroppers(scenario) if n not in probed):
        found.append(
            f"No probe stood in the sector of {' or '.join(missed)}, so it is not covered."
        )
    return found


def _spans(spans_deg: Iterable[Span]) -> str:
    return " or ".join(f"from {first:.4g} to {last:.4g} degrees" for first, last in spans_deg)
