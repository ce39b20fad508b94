"""A run as its folder holds it."""

import hashlib
import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Final, TypeVar

import numpy as np
from pydantic import BaseModel

from dmrelay._bench.interface import Origin
from dmrelay._design import Design, load_design
from dmrelay._errors import InputError
from dmrelay._files.schema import validate
from dmrelay._files.text import read_json
from dmrelay._model.guard import line_axis_deg
from dmrelay._model.model import Model
from dmrelay._results.collusion import CollusionResult
from dmrelay._results.node import NodePoint
from dmrelay._results.point import Point
from dmrelay._results.record import Record
from dmrelay._results.secrecy import Measured
from dmrelay._results.settings import SweepSettings
from dmrelay._results.verdict import Verdict
from dmrelay._scenario.array.response import Response, load_response
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import from_db

RECORD_FILE = "run.json"
DESIGN_FILE, IDEAL_DESIGN_FILE = "design.npz", "ideal-design.npz"
SOUNDED_RESPONSE_FILE: Final = "response.csv"
BLENDED_RESPONSE_FILE: Final = "blended-response.csv"
POINTS_FOLDER, NODES_FOLDER, SOUNDINGS_FOLDER = "points", "nodes", "soundings"
COLLUSION_FILE = f"{NODES_FOLDER}/collusion.json"
RECORDINGS_FOLDER = "recordings"
POINT_COLUMNS = (
    *("angle_deg", "bits", "errors", "ber", "ber_low", "ber_high", "ber_model", "sinr_db"),
    *("sinr_model_db", "status", "ber_sounded", "sinr_sounded_db", "reported_angle_deg"),
    *("lost_frames", "format_version"),
)
NODE_COLUMNS = (
    *("name", "angle_deg", "distance_m", "role", "bits", "errors", "ber", "ber_low", "ber_high"),
    *("ber_model", "sinr_db", "sinr_low_db", "sinr_high_db", "sinr_model_db", "power_mw"),
    *("status", "reported_angle_deg", "lost_frames", "format_version"),
)
_LIMIT_BYTES = 64 << 20

T = TypeVar("T", bound=BaseModel)


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A sweep's results, as `sweep` and `load_run` return them.

    Attributes:
        folder: Where the run is stored.
        scenario: The scenario that was measured. After `adapt`, it has the sounded array.
        design: The weights that were sent.
        points: The finished angles, in the order of the settings: the rows of `ber.csv`.
        record: The content of `run.json`, with an attribute for each key.
        nodes: The rows of `nodes.csv`.
        collusion: What eavesdroppers reached by combining their samples, if that was counted.

    >>> settings = dmrelay.SweepSettings(angles_deg="60,90", bits=20_000)
    >>> run = dmrelay.sweep(dmrelay.load_scenario("bench-2"), settings, out="run")
    >>> run
    <Run run: simulation, srm, 2 of 2 angles, agrees>
    >>> run.columns()["angle_deg"], run.columns("nodes")["name"][:2]
    ([60.0, 90.0], ['receiver', 'eavesdropper 1'])
    """

    folder: Path
    scenario: Scenario
    design: Design
    points: tuple[Point, ...]
    record: Record
    nodes: tuple[NodePoint, ...] = ()
    collusion: CollusionResult | None = None

    @property
    def settings(self) -> SweepSettings:
        """What the sweep was asked to do."""
        return self.record.settings

    @property
    def origin(self) -> Origin:
        """Where the samples came from: "simulation", "emulator" or "device"."""
        return self.record.origin

    @property
    def verdict(self) -> Verdict | None:
        """None until the sweep has finished."""
        return self.record.verdict

    @property
    def measured(self) -> Measured | None:
        """The secrecy rates and the harvest, as `run.json` names them. None until the end."""
        return self.record.measured

    @cached_property
    def model(self) -> Model:
        """What the measurement is held against."""
        return Model(self.scenario, self.design.W, self.design.an_weights)

    @property
    def probe_noise_mw(self) -> float:
        """The scenario's noise, or with `bench_noise` the bench's own."""
        return from_db(self.record.probe_noise_dbm)

    @cached_property
    def facts(self) -> dict[str, Any]:
        """The content of `run.json`, as a dictionary."""
        return self.record.as_json()

    def columns(self, table: str = "ber") -> dict[str, list[Any]]:
        """A table's columns, as `pandas.DataFrame` takes them.

        Args:
            table: "ber" for `ber.csv`, or "nodes" for `nodes.csv`.
        """
        tables = {"ber": (POINT_COLUMNS, self.points), "nodes": (NODE_COLUMNS, self.nodes)}
        if table not in tables:
            raise InputError(f"no table is called {table!r}. Use {' or '.join(tables)}.")
        names, rows = tables[table]
        return {name: [getattr(row, name) for row in rows] for name in names}

    def __repr__(self) -> str:
        state = "unfinished"
        if self.verdict:
            state = "agrees" if self.verdict.agrees else "disagrees"
        angles = f"{len(self.points)} of {len(self.settings.angles_deg)} angles"
        return f"<Run {self.folder}: {self.origin}, {self.design.scheme}, {angles}, {state}>"

    def _repr_html_(self) -> str:
        # The one import against the grain: a notebook asks the value itself for its picture.
        from dmrelay._report.page import notebook_view

        return notebook_view(self)


def with_record(run: Run, **facts: Any) -> Run:
    """The run with other values under these keys of its record."""
    return replace(run, record=run.record.model_copy(update=facts))


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Open a run folder, finished or not.

    Args:
        folder: The folder that `sweep` or `send` wrote.

    >>> settings = dmrelay.SweepSettings(angles_deg="90", bits=1000)
    >>> _ = dmrelay.sweep(dmrelay.load_scenario("bench-2"), settings, out="run")
    >>> dmrelay.load_run("run").points[0].bits
    1000
    """
    folder = Path(folder)
    if not (folder / RECORD_FILE).is_file():
        raise InputError(f"{folder}: no {RECORD_FILE} is there. Give the folder of a sweep.")
    record = read_stored(Record, folder / RECORD_FILE)
    scenario = asked_scenario(folder, record)
    if record.adaptation:
        table = load_response(folder / record.adaptation.table_file)
        scenario = on_table(scenario, table, record.adaptation.level_db)
    points = tuple(read_stored(Point, path) for path in point_files(folder))
    nodes = tuple(read_stored(NodePoint, path) for path in point_files(folder, NODES_FOLDER))
    attack = folder / COLLUSION_FILE
    collusion = read_stored(CollusionResult, attack) if attack.exists() else None
    design_file = folder / (IDEAL_DESIGN_FILE if record.sounding else DESIGN_FILE)
    design = load_design(design_file)
    if weights_sha256(design) != record.weights_sha256:
        raise InputError(f"{design_file}: not the weights that this run sent. Restore the file.")
    run = Run(folder, scenario, design, points, record, nodes, collusion)
    # A verdict needs all that it rested on.
    if len(points) < len(record.settings.angles_deg) or len(nodes) < len(record.places):
        return with_record(run, state="unfinished", verdict=None, measured=None)
    return run


def asked_scenario(folder: Path, record: Record) -> Scenario:
    """The scenario as it was given, before any adapting."""
    stored = Scenario, record.scenario, str(folder / RECORD_FILE), folder
    try:
        return validate(*stored)
    except InputError:  # earlier releases let a node stand in a gap of a measured table
        return validate(*stored, bridge_gaps=True)


def on_table(scenario: Scenario, table: Response, level_db: float) -> Scenario:
    """The scenario with a sounded table, which holds its room, fading and elements' errors.

    A table is scaled to unit norm at the receiver, so `array.gain_db` carries its level.
    """
    values = {"array.response": table, "array.gain_db": level_db, "array.covariance": "exact"}
    if scenario.guard:  # echoes can hide that the array is a line, whose mirror wedge is empty
        values["guard.axis_deg"] = line_axis_deg(scenario)
    return scenario.with_values(values | {"room": {}, "fading": None, "receiver.max_error_deg": 0})


def weights_sha256(design: Design) -> str:
    return hashlib.sha256(
        np.hstack([design.W, design.an_weights]).astype("<c16").tobytes()
    ).hexdigest()


def point_file(folder: Path, index: int, kind: str = POINTS_FOLDER) -> Path:
    return folder / kind / f"{index:04}.json"


def point_files(folder: Path, kind: str = POINTS_FOLDER) -> list[Path]:
    return sorted((folder / kind).glob("[0-9]" * 4 + ".json"))


def read_stored(model: type[T], path: Path) -> T:
    content = read_json(path, _LIMIT_BYTES, "Restore the file.")
    newest = model.model_fields["format_version"].default
    if isinstance(content, dict) and content.get("format_version") not in range(1, newest + 1):
        found = content.get("format_version")
        raise InputError(f"{path}: format_version is {found}. A newer run needs a newer dmrelay.")
    return validate(model, content, str(path))
