"""Writing a run folder so that no crash, and no second run, loses a finished angle or node.

Each file in points/ and nodes/ is the original; the tables and the plots are made from those.
"""

import json
import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import BaseModel

from dmrelay._bench.hardware.calibration import Calibration
from dmrelay._errors import InputError, option
from dmrelay._files.atomic import write_atomically
from dmrelay._files.resume import holding
from dmrelay._files.spreadsheet import write_csv
from dmrelay._interrupts import uninterrupted
from dmrelay._results.collusion import CollusionResult
from dmrelay._results.node import NodePoint
from dmrelay._results.point import Point, SoundedPoint
from dmrelay._results.record import Record
from dmrelay._results.run import (
    COLLUSION_FILE,
    DESIGN_FILE,
    IDEAL_DESIGN_FILE,
    NODES_FOLDER,
    RECORD_FILE,
    RECORDINGS_FOLDER,
    SOUNDINGS_FOLDER,
    Run,
    load_run,
    number_of,
    point_file,
    point_files,
)
from dmrelay._scenario.array.response import Response
from dmrelay._scenario.places import Place, Places
from dmrelay._scenario.scenario import RESPONSE_FILE, SITE_FILE, stored_scenario
from dmrelay._units import ComplexArray

_CALIBRATION_FILE = "calibration.json"
SOUNDED_RESPONSE_FILE = "response.csv"
_EARLY = (
    RECORD_FILE,
    DESIGN_FILE,
    IDEAL_DESIGN_FILE,
    RESPONSE_FILE,
    SITE_FILE,
    _CALIBRATION_FILE,
    RECORDINGS_FOLDER,
)
_RESULTS = ("ber.csv", "nodes.csv", NODES_FOLDER, "ber.png", "report.html", SOUNDED_RESPONSE_FILE)
_TIME_SHARE_OF_COUNTS = 0.02  # a table is written whole, so a fast sweep lets it lag a little
_FIRST_COUNTS_S = 1.0
_WRITERS = 8


@contextmanager
def claim(folder: Path, *, resume: bool) -> Iterator[Run | None]:
    """Hold the folder against other runs, and yield the run in it that is to be resumed."""
    made = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
    try:
        with holding(folder):
            yield _earlier_run(folder, resume)
    except Exception:
        with suppress(OSError):  # a failure before anything was written leaves no folder
            if made and {path.name for path in folder.iterdir()} <= {".lock"}:
                (folder / ".lock").unlink(missing_ok=True)
                for each in made:
                    each.rmdir()
        raise


def _earlier_run(folder: Path, resume: bool) -> Run | None:
    if point_files(folder) or point_files(folder, SOUNDINGS_FOLDER):
        if not resume:
            raise InputError(
                f"{folder}: holds a run. Add {option('resume')}, or choose another folder."
            )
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


def begin(run: Run, *, resumed: bool) -> None:
    """Write all that `load_run` needs."""
    save_record(run)
    if not resumed:
        for name, text in stored_scenario(run.scenario)[1].items():
            write_atomically(run.folder / name, text)
        run.design.save(run.folder / (IDEAL_DESIGN_FILE if run.settings.adapt else DESIGN_FILE))


def save_record(run: Run) -> None:
    write_atomically(run.folder / RECORD_FILE, json.dumps(run.record.as_json(), indent=1) + "\n")
    if run.record.calibration:  # a bench that recovers from a fault may renew it
        Calibration.model_validate(run.record.calibration).save(run.folder / _CALIBRATION_FILE)


def add_results(run: Run, batches: Iterable[Sequence[Point | CollusionResult]]) -> Run:
    """Store each result as it is finished, and return the run that holds them all."""
    points = {number_of(run, point): point for point in run.points}
    nodes = {number_of(run, node): node for node in run.nodes}
    due_s = time.monotonic() + _FIRST_COUNTS_S
    for batch in filter(None, batches):
        files: dict[Path, BaseModel] = {}
        for result in batch:
            if isinstance(result, CollusionResult):
                run = replace(run, collusion=result)
                path = run.folder / COLLUSION_FILE
            elif isinstance(result, NodePoint):
                nodes[number_of(run, result)] = result
                path = point_file(run.folder, number_of(run, result), NODES_FOLDER)
            else:
                points[number_of(run, result)] = result
                path = point_file(run.folder, number_of(run, result))
            files[path] = result
        _write_all(files)
        run = replace(
            run,
            points=tuple(points[index] for index in sorted(points)),
            nodes=tuple(nodes[index] for index in sorted(nodes)),
        )
        start_s = time.monotonic()
        if start_s >= due_s:
            write_counts(run)
            due_s = start_s + (time.monotonic() - start_s) / _TIME_SHARE_OF_COUNTS
    return run


def _write_all(files: Mapping[Path, BaseModel]) -> None:
    """Files that wait for the disk together take a third of the time."""
    with uninterrupted(), ThreadPoolExecutor(_WRITERS) as pool:
        list(pool.map(write_atomically, files, map(BaseModel.model_dump_json, files.values())))


def write_counts(run: Run) -> None:
    """ber.csv and nodes.csv, as far as they have rows."""
    for table in ("ber", "nodes"):
        columns = run.columns(table)
        if columns["angle_deg"]:
            rows = zip(*columns.values(), strict=True)
            write_csv(run.folder / f"{table}.csv", list(columns), rows)


def add_soundings(run: Run, soundings: Sequence[SoundedPoint]) -> Run:
    stored = point_files(run.folder, SOUNDINGS_FOLDER)
    numbered = enumerate(soundings, int(stored[-1].stem) + 1 if stored else 0)
    _write_all({point_file(run.folder, n, SOUNDINGS_FOLDER): each for n, each in numbered})
    return replace(run, soundings=(*run.soundings, *soundings))


def write_response(run: Run, gains: Mapping[Place, ComplexArray]) -> None:
    """The gains along the arc, as a table for `array.response`."""
    if gains and not run.scenario.site:
        path = run.folder / SOUNDED_RESPONSE_FILE
        table = Response.from_rows(
            str(path), Places.of(gains).angles_deg, np.array(list(gains.values()))
        )
        write_atomically(path, table.to_csv())
