"""Writing a run folder so that no crash, and no second run, loses a finished angle.

Each angle's file in points/ is the original; ber.csv and the plots are made from those.
"""

import json
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dmrelay._array.response import Response
from dmrelay._errors import DmrelayError, InputError
from dmrelay._experiment.point import Point, from_parts
from dmrelay._experiment.run import (
    DESIGN_FILE,
    RECORD_FILE,
    RECORDINGS_FOLDER,
    Record,
    Run,
    load_run,
    point_file,
    point_files,
)
from dmrelay._files.atomic import write_atomically
from dmrelay._files.resume import holding
from dmrelay._files.spreadsheet import write_csv
from dmrelay._lab.calibration import Calibration
from dmrelay._scenario import Scenario

COUNTS_FILE = "ber.csv"
SOUNDED_RESPONSE_FILE = "response.csv"
_SCENARIO_RESPONSE_FILE = "scenario-response.csv"
_CALIBRATION_FILE = "calibration.json"
_EARLY = (RECORD_FILE, DESIGN_FILE, _SCENARIO_RESPONSE_FILE, _CALIBRATION_FILE, RECORDINGS_FOLDER)
_RESULTS = (COUNTS_FILE, "ber.png", "report.html", SOUNDED_RESPONSE_FILE)
_TIME_SHARE_OF_COUNTS = 0.02  # ber.csv is written whole, so a fast sweep lets it lag a little
_COLUMNS = (
    *("angle_deg", "bits", "errors", "ber", "ber_low", "ber_high", "ber_model", "sinr_db"),
    *("sinr_model_db", "status", "ber_sounded", "sinr_sounded_db", "reported_angle_deg"),
    *("lost_frames", "format_version"),
)


@contextmanager
def claim(folder: Path, *, resume: bool) -> Iterator[Run | None]:
    """Hold the folder against other runs, and yield the run in it that is to be resumed."""
    with holding(folder):
        yield _earlier_run(folder, resume)


def _earlier_run(folder: Path, resume: bool) -> Run | None:
    if point_files(folder):
        if not resume:
            raise InputError(f"{folder}: holds a run. Add --resume, or choose another folder.")
        return load_run(folder)
    # A sweep that measured nothing wrote only its early files, and may be replaced.
    in_the_way = _RESULTS if _has_our_record(folder) else (*_EARLY, *_RESULTS)
    for name in in_the_way:
        if (folder / name).exists():
            raise InputError(f"{folder / name}: would be overwritten. Choose another folder.")
    return None


def _has_our_record(folder: Path) -> bool:
    try:
        Record.model_validate_json((folder / RECORD_FILE).read_bytes())
    except (OSError, ValueError):
        return False
    return True


def stored_scenario(scenario: Scenario) -> dict[str, Any]:
    """The scenario for run.json, with its measured response at the copy that `begin` writes."""
    content = scenario.model_dump(mode="json", by_alias=True)
    if scenario.array.response:
        content["array"]["response"] = _SCENARIO_RESPONSE_FILE
    return content


def begin(run: Run) -> None:
    """Write all that `load_run` needs."""
    save_record(run)
    if calibration := run._record.calibration:
        Calibration.model_validate(calibration).save(run.folder / _CALIBRATION_FILE)
    if not run.points:
        if response := run.scenario.array.response:
            write_atomically(run.folder / _SCENARIO_RESPONSE_FILE, response.to_csv())
        run.design.save(run.folder / DESIGN_FILE)


def save_record(run: Run) -> None:
    write_atomically(run.folder / RECORD_FILE, json.dumps(run._record.as_json(), indent=1) + "\n")


def add_points(run: Run, batches: Iterable[Sequence[Point]]) -> Run:
    """Store each angle as it is finished, and return the run that holds them all."""
    position = {angle_deg: index for index, angle_deg in enumerate(run.settings.angles_deg)}
    points = {position[point.angle_deg]: point for point in run.points}
    due_s = 0.0
    try:
        for batch in batches:
            for point in batch:
                index = position[point.angle_deg]
                write_atomically(point_file(run.folder, index), point.model_dump_json())
                points[index] = point
            run = replace(run, points=tuple(points[index] for index in sorted(points)))
            if (start_s := time.monotonic()) >= due_s:
                write_counts(run)
                due_s = start_s + (time.monotonic() - start_s) / _TIME_SHARE_OF_COUNTS
    except BaseException:
        if point_files(run.folder):
            with suppress(DmrelayError):  # the fault that is on its way says more
                write_counts(load_run(run.folder))
        raise
    write_counts(run)
    return run


def write_counts(run: Run) -> None:
    rows = ([getattr(point, name) for name in _COLUMNS] for point in run.points)
    write_csv(run.folder / COUNTS_FILE, _COLUMNS, rows)


def write_sounded_response(run: Run) -> None:
    """The soundings as a table for a scenario's `array.response`."""
    rows = {p.reported_angle_deg: from_parts(p.signal.gains) for p in run.points if p.signal}
    if rows:
        path = run.folder / SOUNDED_RESPONSE_FILE
        table = Response.from_rows(str(path), np.array([*rows]), np.array([*rows.values()]))
        write_atomically(path, table.to_csv())
