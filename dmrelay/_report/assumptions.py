"""What a run's secrecy rate assumes, and which directions the measurement did not cover."""

from collections.abc import Iterable

from dmrelay._design.decodability import _listed
from dmrelay._model.guard import Span, _without, guard_sectors, guard_wedges_deg, unknown_spans_deg
from dmrelay._results.positions import probes_in
from dmrelay._results.run import Run, asked_scenario

_MOST_SPANS = 6


def assumptions(run: Run) -> list[str]:
    """Where the eavesdropper may stand, and what it hears."""
    if not (run.scenario.untrusted_nodes or run.scenario.guard):
        return ["The scenario has no eavesdropper, so this is the receiver's whole rate."]
    return [_where(run), _first_hop(run), *_room(run)]


def gaps(run: Run) -> list[str]:
    """The directions that the rate should cover, and that no probe measured."""
    scenario, survey = run.scenario, run.record.survey
    outside_deg = [sector.span_deg for sector in guard_sectors(scenario)]
    if probes_deg := run.record.fixed_angles_deg:
        probed_deg = sorted({a for span in outside_deg for a in probes_in(span, probes_deg)})
        if not probed_deg:
            return []  # with a guard zone, the rate is then unknown and says why
        between_deg = _without(outside_deg, zip(probed_deg, probed_deg, strict=True))
        return [
            f"Outside the guard zone, probes stood only at {degrees(probed_deg)}. No probe stood "
            f"in between: {spans(between_deg)}."
        ]
    if unknown_deg := unknown_spans_deg(scenario):
        return [
            f"The array's table lacks {spans(unknown_deg)}, so the rate says nothing about an "
            "eavesdropper there."
        ]
    wanted_deg = [node.span_deg for node in scenario.eavesdroppers] + outside_deg
    if survey is None and any(low < high for low, high in wanted_deg):
        return [
            "An earlier version took the worst angles from the model. If the array differs from "
            "the model, the true rate may be lower."
        ]
    if survey and (unsounded_deg := _without(wanted_deg, survey.spans_deg)):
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
    return f"{_listed(parts)} degrees"


def degrees(angles_deg: Iterable[float]) -> str:
    return f"{_listed([f'{angle_deg:g}' for angle_deg in angles_deg])} degrees"


def _where(run: Run) -> str:
    scenario, guard = run.scenario, run.scenario.guard
    if run.record.fixed_angles_deg:
        probed_deg = sorted({node.angle_deg for node in run.nodes if node.roles and node.heard})
        return (
            "It holds only for an eavesdropper that stands where a probe does"
            + (f" ({degrees(probed_deg)})" if probed_deg else "")
            + ", and not for the rest of a sector."
        )
    listed = [node.span_deg for node in scenario.untrusted_nodes]
    if not guard:
        return f"It assumes that eavesdroppers stand only where they are listed: {spans(listed)}."
    far = f"{guard.nearest_m:g} m or more from the relay" if guard.nearest_m else "at any distance"
    clear_m = scenario.first_hop and scenario.first_hop.clear_m
    return (
        f"It assumes that the guard zone is empty: {spans(guard_wedges_deg(scenario))}"
        + (f", and {clear_m:g} m around the source" if clear_m else "")
        + f". An eavesdropper may stand anywhere else, {far}."
    )


def _first_hop(run: Run) -> str:
    if not (hop := run.scenario.first_hop):
        return "The rate also assumes that no eavesdropper hears the source directly."
    hears = "Eavesdroppers also hear the source"
    hears += f", through a loss of {hop.loss_db:g} dB" * bool(hop.loss_db)
    if hop.jam_dbm is not None:
        hears += f", while the receiver jams it with {hop.jam_dbm:g} dBm"
    if run.record.on_radios:
        return f"{hears}. That first slot was computed, and only the relay's slot was measured."
    return f"{hears}. Both slots were simulated, and their samples were combined."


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
