"""What a run's secrecy rate assumes, and which directions the measurement did not cover."""

from collections.abc import Iterable

from dmrelay._design.assumptions import assumptions as designed_for
from dmrelay._files.explain import listed
from dmrelay._model.guard import Span, guard_sectors, without
from dmrelay._results.positions import probes_in
from dmrelay._results.run import Run, asked_scenario

_MOST_SPANS = 6


def assumptions(run: Run) -> list[str]:
    """Where the eavesdropper may stand, and what it hears."""
    scenario = run.scenario
    if not (scenario.untrusted_nodes or scenario.guard):
        return designed_for(scenario)
    lines = _at_probes(run) if run.record.fixed_angles_deg else designed_for(scenario)
    if scenario.first_hop and run.record.on_radios:
        lines.append("The first slot was computed, and only the relay's slot was measured.")
    elif scenario.first_hop:
        lines.append("Both slots were simulated, and their samples were combined.")
    return [*lines, *_room(run)]


def gaps(run: Run) -> list[str]:
    """The directions that the rate should cover, and that no probe measured."""
    scenario, survey = run.scenario, run.record.survey
    outside_deg = [sector.span_deg for sector in guard_sectors(scenario)]
    if probes_deg := run.record.fixed_angles_deg:
        probed_deg = sorted({a for span in outside_deg for a in probes_in(span, probes_deg)})
        if not probed_deg:
            return []  # with a guard zone, the rate is then unknown and says why
        between_deg = without(outside_deg, zip(probed_deg, probed_deg, strict=True))
        return [
            f"Outside the guard zone, probes stood only at {degrees(probed_deg)}. No probe stood "
            f"in between: {spans(between_deg)}."
        ]
    wanted_deg = [node.span_deg for node in scenario.eavesdroppers] + outside_deg
    if not (survey or run.record.adaptation) and any(low < high for low, high in wanted_deg):
        return [
            "An earlier version took the worst angles from the model. If the array differs from "
            "the model, the true rate may be lower."
        ]
    if survey and (unsounded_deg := without(wanted_deg, survey.spans_deg)):
        return [
            f"The probe could not sound {spans(unsounded_deg)}. The search for the worst angle "
            "used the scenario's array there, and the real one may differ."
        ]
    return []


def spans(spans_deg: Iterable[Span]) -> str:
    """Ranges of angles in words.

    >>> spans([(54, 66.04), (110, 110)])
    '54 to 66 and 110 degrees'
    """
    parts = [" to ".join(dict.fromkeys(f"{round(a, 1) + 0:g}" for a in s)) for s in spans_deg]
    if len(parts) > _MOST_SPANS:
        parts[_MOST_SPANS - 1 : -1] = ["..."]
    return f"{listed(parts)} degrees"


def degrees(angles_deg: Iterable[float]) -> str:
    return f"{listed([f'{angle_deg:g}' for angle_deg in angles_deg])} degrees"


def _at_probes(run: Run) -> list[str]:
    probed_deg = sorted({node.angle_deg for node in run.nodes if node.roles and node.heard})
    where = f" ({degrees(probed_deg)})" if probed_deg else ""
    hears = "also hears" if run.scenario.first_hop else "is assumed not to hear"
    return [
        f"It holds only against one antenna that stands where a probe does{where}, and not in the "
        "rest of a sector.",
        f"The eavesdropper {hears} the source.",
    ]


def _room(run: Run) -> list[str]:
    """One probe shows the echoes at one place, however far the array is turned."""
    record = run.record
    if record.on_radios:
        over_the_air = record.bench is not None and record.bench.get("setup") != "cabled"
        echoes = over_the_air and not record.fixed_angles_deg
    else:
        echoes = bool({"echoes", "echo_db"} & asked_scenario(run.folder, record).room.sizes.keys())
    turned = "The array was turned in front of one probe. Elsewhere in the room the echoes differ."
    return [turned] * echoes
