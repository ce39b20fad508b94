"""What a run's secrecy rate covers, and which directions the measurement left out."""

from dmrelay._design.coverage import Coverage, Listener, Method
from dmrelay._model.guard import without
from dmrelay._model.threats import guard_sectors
from dmrelay._report import coverage as wording
from dmrelay._report.words import degrees as degrees  # MOVING
from dmrelay._report.words import spans as spans  # MOVING
from dmrelay._results.positions import RECEIVER, probes_in
from dmrelay._results.run import Run, asked_scenario
from dmrelay._units import from_db


def run_coverage(run: Run) -> Coverage:
    """The facts behind a sweep's measured rate."""
    bench = run.record.bench or {}
    # With --adapt, the run's own scenario has the sounded table in place of the room.
    room = asked_scenario(run.folder, run.record).room
    return Coverage(
        scenario=run.scenario.model_copy(update={"room": room}),
        method=_method(run),
        rate=run.measured.worst_case_secrecy_rate if run.measured else None,
        listeners=[
            Listener(node.name, node.angle_deg, node.distance_m, from_db(node.sinr_db))
            for node in run.nodes
            if node.name != RECEIVER and node.sinr_db is not None
        ],
        probes_deg=sorted({node.angle_deg for node in run.nodes if node.roles and node.heard}),
        source_on_air=bench.get("setup") == "two-hops",
    )


def assumptions(run: Run) -> list[str]:
    """Where the eavesdropper may stand, and what it hears."""
    return wording.assumptions(run_coverage(run))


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


def _method(run: Run) -> Method:
    record = run.record
    if not record.on_radios:
        return "simulated"
    if record.fixed_angles_deg:
        return "probes"
    return "cabled" if (record.bench or {}).get("setup") == "cabled" else "turntable"
