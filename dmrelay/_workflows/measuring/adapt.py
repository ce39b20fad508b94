"""`--adapt`: sound the array where it stands, and design for that channel."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dmrelay._bench.interface import Bench, BenchFacts
from dmrelay._errors import DeviceError, InfeasibleError
from dmrelay._model.channels import channel, channel_of
from dmrelay._model.model import Model
from dmrelay._model.soundings import STOPS_SHORT_DEG, ArcSoundings, sounding_step_deg
from dmrelay._report.design_summary import summarise
from dmrelay._results.diagnosis import diagnose
from dmrelay._results.folder import SOUNDED_RESPONSE_FILE, write_response
from dmrelay._results.point import sounding_error
from dmrelay._results.positions import node_spans_deg, within
from dmrelay._results.record import Adaptation
from dmrelay._results.run import (
    DESIGN_FILE,
    Run,
    sounded_channel,
    sounded_gains,
    swept_gains,
    weights_sha256,
    with_record,
)
from dmrelay._scenario.places import Place, Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, to_db
from dmrelay._workflows.measuring.progress import StagedProgress
from dmrelay._workflows.measuring.soundings import angles_across, needed_spans_deg, sound
from dmrelay._workflows.solve import solve

_FIGURES = ("secrecy_rate", "worst_case_secrecy_rate", "colluding_secrecy_rate", "harvest_mw")


def adapt(run: Run, bench: Bench, progress: StagedProgress) -> Run:
    """The run with the sounded channel in its scenario, and a design that was made for that."""
    asked = run.scenario
    facts = bench.facts
    run = sound(run, bench, adapting_angles_deg(asked, run.settings.angles_deg, facts), progress)
    heard_deg = {each.angle_deg for each in run.soundings if each.gains}
    for angle_deg in sorted({each.angle_deg for each in run.soundings} - heard_deg):
        if within(node_spans_deg(asked), angle_deg) and not facts.fixed_angles_deg:
            raise DeviceError(
                f"the probe found no frame at {angle_deg:g} degrees, where the design needs the "
                "channel. Raise the relay's power or gain, or check the path."
            )
    sounded = sounded_channel(run)
    scenario = asked.with_channel(sounded)
    ideal = run.model
    run = replace(run, scenario=scenario)
    write_response(run, _table_rows(run))
    try:
        design = solve(scenario, run.settings.scheme)
    except InfeasibleError as error:
        table = run.folder / SOUNDED_RESPONSE_FILE
        error.add_note(f"That is so for the array as it was sounded, which {table} holds.")
        raise
    spans_deg = [(angle_deg, angle_deg) for angle_deg in sorted(heard_deg)]
    if isinstance(sounded, ArcSoundings):
        spans_deg = sounded.spans_deg
    adaptation = Adaptation(
        angles=len(heard_deg),
        spans_deg=spans_deg,
        source_db=_source_db(scenario) - _source_db(asked),
        gain_error=sounding_error(
            asked, run.probe_noise_mw, facts.layout.slots * facts.layout.block
        ),
        ideal_rated=_figures(ideal),
        ideal_on_table=_figures(ideal.heard_in(scenario)),
    )
    design.save(run.folder / DESIGN_FILE)
    return with_record(
        replace(run, design=design),
        adaptation=adaptation,
        design=summarise(scenario, design),
        weights_sha256=weights_sha256(design),
    )


def adapting_angles_deg(
    scenario: Scenario, swept_deg: Sequence[float], facts: BenchFacts
) -> Sequence[float]:
    """Where to sound for a design. With one probe, only the nodes are worth a move."""
    if scenario.site:
        return [scenario.receiver.angle_deg]
    if facts.fixed_angles_deg:
        return facts.fixed_angles_deg
    spans_deg = needed_spans_deg(scenario)
    # A source behind the array stays the scenario's: its hop is computed, or matched to that.
    if scenario.source:
        source_deg = scenario.source.angle_deg
        if 0 <= source_deg % 360 <= 180 or min(swept_deg) <= source_deg <= max(swept_deg):
            spans_deg.append((source_deg, source_deg))
    steps_deg = sounding_step_deg(scenario), facts.angle_step_deg
    if facts.probes > 1:
        angles_deg = angles_across(spans_deg, *steps_deg, also=swept_deg)
    else:
        angles_deg = angles_across(spans_deg, *steps_deg)
        if not scenario.guard:
            return angles_deg
    ends_deg = np.append(spans_deg, swept_deg).tolist()
    return angles_across([(min(ends_deg), max(ends_deg))], *steps_deg, also=angles_deg)


def with_findings(run: Run) -> Run:
    """Write `response.csv`, and say how the array that was adapted to differs from the scenario's.

    The swept angles that the design did not need now count too, from their own frames.
    """
    adaptation = run.record.adaptation
    if adaptation is None:
        write_response(run, swept_gains(run))
        return run
    later = {
        at: gains for at, gains in swept_gains(run).items() if not run.record.knows(at.angle_deg)
    }
    write_response(run, later | _table_rows(run))
    gains = later | sounded_gains(run)
    found = diagnose(run.scenario.with_channel(None), gains, adaptation.gain_error)
    findings = {"angles": len(gains), "differences": found.sentences, "faults": found.silent}
    return with_record(run, adaptation=adaptation.model_copy(update=findings))


def _table_rows(run: Run) -> dict[Place, ComplexArray]:
    """The soundings, and what a scenario needs beside them: the source, and its sectors' ends."""
    scenario = run.scenario
    rows = sounded_gains(run)
    if run.record.fixed_angles_deg or scenario.site:
        return rows
    sounded_deg = [(place.angle_deg, place.angle_deg) for place in rows]
    added_deg = np.unique(needed_spans_deg(scenario))
    added_deg = added_deg[within(sounded_deg, added_deg, STOPS_SHORT_DEG)]
    if scenario.source:
        added_deg = np.append(added_deg, scenario.source.angle_deg)
    added = Places.on_arc(added_deg[~within(sounded_deg, added_deg)], scenario.probe_distance_m)
    return rows | dict(zip(added, channel_of(scenario).gains(added), strict=True))


def _source_db(scenario: Scenario) -> float:
    if scenario.source is None:
        return 0.0
    return 2 * to_db(float(np.linalg.norm(channel(scenario, scenario.source))))


def _figures(model: Model) -> dict[str, float]:
    return {name: getattr(model, name) for name in _FIGURES}
