"""`--adapt`: sound the array where it stands, and design for that table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dmrelay._bench.interface import Bench
from dmrelay._errors import DeviceError, InfeasibleError
from dmrelay._files.atomic import write_atomically
from dmrelay._model.channels import channel
from dmrelay._model.guard import Span
from dmrelay._model.model import Model
from dmrelay._report.design_summary import summarise
from dmrelay._results.agreement import sounding_error
from dmrelay._results.diagnosis import diagnose
from dmrelay._results.positions import node_spans_deg, within
from dmrelay._results.record import Adaptation
from dmrelay._results.run import (
    BLENDED_RESPONSE_FILE,
    DESIGN_FILE,
    SOUNDED_RESPONSE_FILE,
    Run,
    asked_scenario,
    on_table,
    weights_sha256,
    with_record,
)
from dmrelay._scenario.array.response import Response, load_response
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import to_db
from dmrelay._workflows.measuring import tables
from dmrelay._workflows.measuring.progress import StagedProgress
from dmrelay._workflows.measuring.search import with_positions
from dmrelay._workflows.measuring.soundings import (
    Gains,
    angles_across,
    sound,
    sounded_gains,
    sounding_step_deg,
    stored_soundings,
    swept_gains,
)
from dmrelay._workflows.solve import solve

_NOTABLE_LEVEL_DB = 0.05
_PLOTTING_STEPS = 2.0  # of the soundings' own: the table between swept angles only serves plots
_FIGURES = ("secrecy_rate", "worst_case_secrecy_rate", "colluding_secrecy_rate", "harvest_mw")


def adapt(run: Run, bench: Bench, progress: StagedProgress) -> Run:
    """The run with its design made for the sounded array, and its nodes planned on that."""
    asked, sounded = run.scenario, _sound_for_design(run, bench, progress)
    if bench.fixed_angles_deg:
        _saved(run, SOUNDED_RESPONSE_FILE, sounded)
        file, rows = BLENDED_RESPONSE_FILE, tables.between_probes(asked, sounded)
        known_deg = [(min(rows), max(rows))]
        spans_deg = [(angle_deg, angle_deg) for angle_deg in sorted(sounded)]
    else:
        rows, spans_deg = tables.interpolated(asked, sounded, sounding_step_deg(asked))
        file, known_deg = SOUNDED_RESPONSE_FILE, spans_deg
    source_deg = (asked.source.angle_deg,) * 2
    table = _saved(run, file, rows | tables.modelled_rows(asked, [source_deg], known_deg))
    level_db = level_db if abs(level_db := tables.level_db(asked, table)) > _NOTABLE_LEVEL_DB else 0
    scenario = on_table(asked, table, level_db)
    try:
        design = solve(scenario, run.settings.scheme)
    except InfeasibleError as error:
        error.add_note(f"That is so for the array as it was sounded, which {table.name} holds.")
        raise
    gain_error = sounding_error(asked, run.probe_noise_mw, bench.layout.slots * bench.layout.block)
    old, new = (np.linalg.norm(channel(each, each.source)) for each in (asked, scenario))
    adaptation = Adaptation(
        **_findings(asked, sounded, gain_error),
        spans_deg=spans_deg,
        table_file=file,
        level_db=level_db,
        source_db=2 * to_db(float(new / old)),
        gain_error=gain_error,
        ideal_rated=_figures(run.model),
        ideal_on_table=_figures(run.model.heard_in(scenario)),
    )
    design.save(run.folder / DESIGN_FILE)
    run = with_record(
        replace(run, scenario=scenario, design=design),
        adaptation=adaptation,
        design=summarise(scenario, design),
        weights_sha256=weights_sha256(design),
    )
    return with_positions(run)


def adapting_angles_deg(
    scenario: Scenario, swept_deg: Sequence[float], whole_deg: float, *, turning: bool
) -> list[float]:
    """Where to sound for a design. If the array is `turning`, only the nodes are worth a move."""
    spans_deg: list[Span] = tables.needed_spans_deg(scenario)
    # A source behind the array stays the scenario's: its hop is computed, or matched to that.
    source_deg = scenario.source.angle_deg
    if 0 <= source_deg % 360 <= 180 or min(swept_deg) <= source_deg <= max(swept_deg):
        spans_deg.append((source_deg, source_deg))
    step_deg = sounding_step_deg(scenario)
    if turning and not scenario.guard:
        return angles_across(spans_deg, step_deg, whole_deg)
    ends_deg = np.append(spans_deg, swept_deg).tolist()
    nodes_deg = angles_across(spans_deg, step_deg, whole_deg, also=() if turning else swept_deg)
    return angles_across([(min(ends_deg), max(ends_deg))], step_deg, whole_deg, also=nodes_deg)


def with_swept_rows(run: Run) -> Run:
    """Extend the table to the swept angles that the design did not need, from their own frames."""
    adaptation, table = run.record.adaptation, run.scenario.array.response
    if not (adaptation and table):
        return run
    swept = {a: gains for a, gains in swept_gains(run).items() if not adaptation.covers(a)}
    if not swept or run.record.fixed_angles_deg:
        return run
    asked = asked_scenario(run.folder, run.record)
    sounded = sounded_gains(stored_soundings(run)) | swept
    rows, _ = tables.interpolated(asked, sounded, _PLOTTING_STEPS * sounding_step_deg(asked))
    added = {
        angle_deg: gains for angle_deg, gains in rows.items() if not adaptation.covers(angle_deg)
    }
    table = _saved(
        run, SOUNDED_RESPONSE_FILE, added | dict(zip(table.angles_deg, table.gains, strict=True))
    )
    adaptation = adaptation.model_copy(update=_findings(asked, sounded, adaptation.gain_error))
    run = replace(run, scenario=on_table(asked, table, adaptation.level_db))
    return with_record(run, adaptation=adaptation)


def _sound_for_design(run: Run, bench: Bench, progress: StagedProgress) -> Gains:
    if probes_deg := bench.fixed_angles_deg:
        return sounded_gains(sound(run, bench, probes_deg, progress))
    wanted_deg = adapting_angles_deg(
        run.scenario, run.settings.angles_deg, bench.angle_step_deg, turning=bench.probes == 1
    )
    soundings = []
    for each in sound(run, bench, [*filter(bench.reaches, wanted_deg)], progress):
        if not each.gains and within(node_spans_deg(run.scenario), each.angle_deg):
            raise DeviceError(
                f"the probe found no frame at {each.angle_deg:g} degrees, where the design "
                "needs the channel. Raise the relay's power or gain, or check the path."
            )
        soundings.append(each)
    return sounded_gains(soundings)


def _saved(run: Run, name: str, rows: Gains) -> Response:
    """The table as every later reader will see it."""
    path = run.folder / name
    write_atomically(path, tables.as_table(str(path), rows).to_csv())
    return load_response(path)


def _findings(asked: Scenario, sounded: Gains, gain_error: float) -> dict[str, Any]:
    found = diagnose(asked, [*sounded], np.array([*sounded.values()]), gain_error)
    return {"angles": len(sounded), "differences": found.sentences, "faults": found.silent}


def _figures(model: Model) -> dict[str, Any]:
    return {name: getattr(model, name) for name in _FIGURES}
