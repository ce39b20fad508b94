"""A run as its folder holds it."""

import hashlib
import json
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from dmrelay._bench.interface import Origin
from dmrelay._design import Design, load_design
from dmrelay._errors import InputError
from dmrelay._experiment.point import Point
from dmrelay._experiment.settings import SweepSettings
from dmrelay._experiment.verdict import Verdict
from dmrelay._files.schema import validate
from dmrelay._files.text import read_json
from dmrelay._model import Model
from dmrelay._scenario import Scenario
from dmrelay._units import from_db

RECORD_FILE = "run.json"
DESIGN_FILE = "design.npz"
POINTS_FOLDER = "points"
RECORDINGS_FOLDER = "recordings"
_LIMIT_BYTES = 64 << 20

T = TypeVar("T", bound=BaseModel)


class Record(BaseModel):
    """`run.json`: everything but the counts. `docs/runs.md` explains each key."""

    model_config = ConfigDict(frozen=True)

    format_version: Literal[1] = 1
    state: Literal["unfinished", "finished"] = "unfinished"
    origin: Origin
    verdict: Verdict | None = None
    started: str
    finished: str | None = None
    seed: int
    tolerance_db: float
    probe_noise_dbm: float
    scenario_file: str
    scenario: dict[str, Any]
    settings: SweepSettings
    flowgraph_sha256: str | None
    design: dict[str, Any]
    weights_sha256: str
    frame: dict[str, int]
    bench: dict[str, Any] | None
    bench_identity: dict[str, Any] | None
    calibration: dict[str, Any] | None
    setup: dict[str, Any]
    versions: dict[str, str]
    earlier_attempts: list[dict[str, Any]] = []

    def as_json(self) -> dict[str, Any]:
        """A file's name need not be Unicode. Its odd bytes become question marks."""
        text = json.dumps(self.model_dump(), default=os.fspath, ensure_ascii=False)
        return dict(json.loads(text.encode(errors="replace")))


@dataclass(frozen=True, eq=False)
class Run:
    """A sweep's results. `points` holds the finished angles in the order of the settings."""

    folder: Path
    scenario: Scenario
    design: Design
    points: tuple[Point, ...]
    _record: Record

    @property
    def settings(self) -> SweepSettings:
        return self._record.settings

    @property
    def origin(self) -> Origin:
        """Where the samples came from: "simulation", "emulator" or "device"."""
        return self._record.origin

    @property
    def verdict(self) -> Verdict | None:
        """None until the sweep has finished."""
        return self._record.verdict

    @cached_property
    def _model(self) -> Model:
        return Model(self.scenario, self.design.W, self.design.an_weights)

    @property
    def _probe_noise_mw(self) -> float:
        return from_db(self._record.probe_noise_dbm)


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Open a run folder, finished or not."""
    folder = Path(folder)
    if not (folder / RECORD_FILE).is_file():
        raise InputError(f"{folder}: no {RECORD_FILE} is there. Give the folder of a sweep.")
    record = _read(Record, folder / RECORD_FILE)
    scenario = validate(Scenario, record.scenario, str(folder / RECORD_FILE), folder)
    points = tuple(_read(Point, path) for path in point_files(folder))
    design = load_design(folder / DESIGN_FILE)
    if weights_sha256(design) != record.weights_sha256:
        raise InputError(
            f"{folder / DESIGN_FILE}: not the weights that this run sent. Restore the file."
        )
    if len(points) < len(record.settings.angles_deg):  # a verdict needs all that it rested on
        record = record.model_copy(update={"state": "unfinished", "verdict": None})
    return Run(folder, scenario, design, points, record)


def weights_sha256(design: Design) -> str:
    return hashlib.sha256(
        np.hstack([design.W, design.an_weights]).astype("<c16").tobytes()
    ).hexdigest()


def point_file(folder: Path, index: int) -> Path:
    return folder / POINTS_FOLDER / f"{index:04}.json"


def point_files(folder: Path) -> list[Path]:
    return sorted((folder / POINTS_FOLDER).glob("[0-9]" * 4 + ".json"))


def _read(model: type[T], path: Path) -> T:
    content = read_json(path, _LIMIT_BYTES, "Restore the file.")
    if isinstance(content, dict) and content.get("format_version") != 1:
        found = content.get("format_version")
        raise InputError(f"{path}: format_version is {found}. A newer run needs a newer dmrelay.")
    return validate(model, content, str(path))
