"""`--adapt`: sound the array where it stands, and design for that table."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from dmrelay._bench.interface import Bench
from dmrelay._design import solve, summarise
from dmrelay._errors import DeviceError, InfeasibleError
from dmrelay._files.atomic import write_atomically
from dmrelay._model.channels import channel, channels
from dmrelay._model.model import Model
from dmrelay._results.agreement import sounding_error
from dmrelay._results.diagnosis import diagnose
from dmrelay._results.folder import save_record
from dmrelay._results.point import as_parts, from_parts
from dmrelay._results.positions import node_spans_deg, plan_positions
from dmrelay._results.record import Adaptation
from dmrelay._results.run import (
    DESIGN_FILE,
    SOUNDED_RESPONSE_FILE,
    SOUNDINGS_FOLDER,
    Run,
    on_table,
    point_file,
    read_stored,
    weights_sha256,
    with_record,
)
from dmrelay._scenario.array.response import Response, load_response
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, to_db
from dmrelay._workflows.sweep.loop import SOUNDING, StagedProgress

# Linear interpolation is off by (pi aperture step)^2 / 18, which these keep below -55 dB.
_STEP_DEG_WAVELENGTHS, _LONGEST_STEP_DEG = 3.0, 1.5
_COARSE_STEPS = 4  # between the nodes the table serves plots and later scenarios
_MOST_ADDED = 2000
_STOPS_SHORT_DEG = 1.0  # at the end of its travel a positioner may miss by this much
_NOTABLE_LEVEL_DB = 0.05
_FIGURES = ("secrecy_rate", "worst_case_secrecy_rate", "colluding_secrecy_rate", "harvest_mw")


class _Sounding(BaseModel):
    format_version: Literal[1] = 1
    angle_deg: float
    reported_angle_deg: float
    gains: list[float] | None


def adapt(run: Run, bench: Bench, progress: StagedProgress) -> Run:
    """The run with its design made for the sounded array. Each sounding is kept as it is made."""
    asked, path = run.scenario, run.folder / SOUNDED_RESPONSE_FILE
    angles_deg = sounding_angles_deg(asked, run.settings.angles_deg, bench)
    soundings = list(_soundings(run, angles_deg, bench, progress))
    sounded = {s.reported_angle_deg: from_parts(s.gains) for s in soundings if s.gains}
    rows = _covering(asked, sounded)
    table = Response.from_rows(str(path), np.array([*rows]), np.array([*rows.values()]))
    write_atomically(path, table.to_csv())
    table = load_response(path)  # as every later reader will see it

    level_db = _level_db(asked, table)
    scenario = on_table(asked, table, level_db)
    try:
        design = solve(scenario, run.settings.scheme)
    except InfeasibleError as error:
        error.add_note(f"That is so for the array as it was sounded, which {path} holds.")
        raise
    gain_error = sounding_error(asked, run.probe_noise_mw, bench.layout.slots * bench.layout.block)
    found = diagnose(asked, [*sounded], np.array([*sounded.values()]), gain_error)
    adaptation = Adaptation(
        angles=len(sounded),
        level_db=level_db,
        source_db=_source_db(asked, scenario),
        gain_error=gain_error,
        differences=found.sentences,
        faults=found.silent,
        ideal_rated=_figures(run.model),
        ideal_on_table=_figures(_moved(run.model, scenario)),
    )
    design.save(run.folder / DESIGN_FILE)
    run = replace(run, scenario=scenario, design=design)
    run = with_record(
        run,
        adaptation=adaptation,
        design=summarise(scenario, design),
        weights_sha256=weights_sha256(design),
        places=plan_positions(run.model, run.settings.sector_angles),
    )
    save_record(run)
    return run


def sounding_angles_deg(
    scenario: Scenario, swept_deg: Sequence[float], bench: Bench
) -> list[float]:
    """The swept angles, fine steps over the nodes and the sectors, and coarse ones between."""
    spans_deg = node_spans_deg(scenario)
    # A source behind the array stays the scenario's: its hop is computed, or matched to that.
    if 0 <= (source_deg := scenario.source.angle_deg) % 360 <= 180:
        spans_deg.append((source_deg, source_deg))
    aperture = max(scenario.array.aperture_wavelengths, 1e-3)
    step_deg = min(_STEP_DEG_WAVELENGTHS / aperture, _LONGEST_STEP_DEG)
    step_deg = max(step_deg, sum(high - low for low, high in spans_deg) / _MOST_ADDED)

    def steps(low_deg: float, high_deg: float, longest_deg: float) -> list[float]:
        count = 1 + math.ceil((high_deg - low_deg) / longest_deg - 1e-9)
        return list(np.linspace(low_deg, high_deg, count).tolist())

    wanted = set(swept_deg)
    for low_deg, high_deg in spans_deg:
        wanted |= {low_deg - step_deg, *steps(low_deg, high_deg, step_deg), high_deg + step_deg}
    known = sorted({round(angle, 9) for angle in wanted if abs(angle) <= 360})
    coarse_deg = max(_COARSE_STEPS * step_deg, (known[-1] - known[0]) / _MOST_ADDED)
    between = [a for pair in pairwise(known) for a in steps(*pair, coarse_deg)]
    return [
        angle for angle in sorted({*known, *np.round(between, 9).tolist()}) if bench.reaches(angle)
    ]


def _soundings(
    run: Run, angles_deg: Sequence[float], bench: Bench, progress: StagedProgress
) -> Iterator[_Sounding]:
    for first in range(0, len(angles_deg), bench.probes):
        some_deg = angles_deg[first : first + bench.probes]
        paths = [point_file(run.folder, first + k, SOUNDINGS_FOLDER) for k in range(len(some_deg))]
        kept = [read_stored(_Sounding, path) for path in paths if path.exists()]
        if [sounding.angle_deg for sounding in kept] != some_deg:
            kept = [
                _Sounding(
                    angle_deg=angle_deg,
                    reported_angle_deg=reported_deg,
                    gains=None if gains is None else as_parts(gains),
                )
                for angle_deg, reported_deg, gains in zip(
                    some_deg, bench.move_probes(some_deg), bench.sound(), strict=True
                )
            ]
            for path, sounding in zip(paths, kept, strict=True):
                write_atomically(path, sounding.model_dump_json())
        if lost := [s for s in kept if s.gains is None and _needed(run.scenario, s.angle_deg)]:
            paths[kept.index(lost[0])].unlink()
            raise DeviceError(
                f"the probe found no frame at {lost[0].angle_deg:g} degrees, where the design "
                "needs the channel. Raise the relay's power or gain, or check the path."
            )
        yield from kept
        progress(SOUNDING, first + len(some_deg), len(angles_deg))


def _needed(scenario: Scenario, angle_deg: float) -> bool:
    return any(low <= angle_deg <= high for low, high in node_spans_deg(scenario))


def _covering(scenario: Scenario, rows: dict[float, ComplexArray]) -> dict[float, ComplexArray]:
    """The rows, with those that a scenario needs beyond their ends."""
    rows, source_deg = dict(rows), scenario.source.angle_deg
    low_deg, high_deg = min(rows), max(rows)
    for angle_deg in (source_deg, *np.ravel(node_spans_deg(scenario)).tolist()):
        end_deg = min(max(angle_deg, low_deg), high_deg)
        if any(low_deg <= angle_deg + turn <= high_deg for turn in (0, 360, -360)):
            continue
        if abs(angle_deg - end_deg) <= _STOPS_SHORT_DEG:
            rows[angle_deg] = rows[end_deg]
        elif angle_deg == source_deg:
            rows[angle_deg] = channels(scenario, angle_deg, scenario.receiver.distance_m)[0].conj()
    return rows


def _level_db(scenario: Scenario, table: Response) -> float:
    """A bench levels itself at the calibration's angle, which need not be the receiver's."""
    sounded = float(np.linalg.norm(table.at(np.array([scenario.receiver.angle_deg]))))
    level_db = to_db(sounded**2 / scenario.path_loss.gain(scenario.receiver.distance_m))
    return level_db if abs(level_db) > _NOTABLE_LEVEL_DB and scenario.path_loss.exponent else 0.0


def _source_db(before: Scenario, after: Scenario) -> float:
    old, new = (np.linalg.norm(channel(each, each.source)) for each in (before, after))
    return 2 * to_db(float(new / old))


def _moved(model: Model, scenario: Scenario) -> Model:
    """The same transmitted signal over another scenario's second hop, as a plain sweep sends it."""
    before, after = (channel(each, each.source) for each in (model.scenario, scenario))
    # A unitary matrix turns the new first hop into the old, and leaves its noise as it is.
    old, new = (np.linalg.qr(h[:, None], mode="complete")[0] for h in (before, after))
    source_dbm = scenario.power.source_dbm - _source_db(model.scenario, scenario)
    source_dbm = float(np.clip(source_dbm, -200, 100))
    moved = scenario.with_values({"power.source_dbm": source_dbm})
    return Model(moved, model.W @ old @ new.conj().T, model.an_weights)


def _figures(model: Model) -> dict[str, Any]:
    return {name: getattr(model, name) for name in _FIGURES}
