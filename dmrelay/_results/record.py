"""`run.json`: everything of a run but its counts. `docs/runs.md` explains each key."""

import json
import os
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from dmrelay._bench.interface import Origin
from dmrelay._model.guard import Span
from dmrelay._results.positions import NodePosition, within
from dmrelay._results.secrecy import Measured, Survey
from dmrelay._results.settings import SweepSettings
from dmrelay._results.verdict import Verdict


class Adaptation(BaseModel):
    """What `--adapt` sounded, and what it gained."""

    model_config = ConfigDict(frozen=True)

    angles: int
    spans_deg: list[Span] | None = None
    """Where the array was sounded for the design. Before version 3, at all of the table."""
    table_file: Literal["response.csv", "blended-response.csv"] = "response.csv"
    level_db: float
    """The sounded level at the receiver over the scenario's, as far as the model follows it."""
    source_db: float
    """The first hop's gain on the table, over the scenario's."""
    gain_error: float
    """The standard deviation of each gain in the table, at most."""
    differences: list[str]
    """How the table differs from the scenario's array."""
    faults: list[str]
    """The differences that no design should be asked to make up for."""
    ideal_rated: dict[str, Any]
    """The figures of the design for the scenario's array, on that array."""
    ideal_on_table: dict[str, Any]
    """The same design's figures on the table."""

    def covers(self, angle_deg: float) -> bool:
        """Whether a probe there is held against soundings made before the design."""
        return self.spans_deg is None or within(self.spans_deg, angle_deg)


class Record(BaseModel):
    """Version 1 has no nodes. Version 2 planned them on the model, with no `survey`."""

    model_config = ConfigDict(frozen=True)

    format_version: Literal[1, 2, 3] = 3
    state: Literal["unfinished", "finished"] = "unfinished"
    origin: Origin
    measured: Measured | None = None
    verdict: Verdict | None = None
    started: str
    finished: str | None = None
    seed: int
    tolerance_db: float
    probe_noise_dbm: float
    scenario_file: str
    overrides: list[str] = []
    scenario: dict[str, Any]
    settings: SweepSettings
    flowgraph_sha256: str | None
    design: dict[str, Any]
    weights_sha256: str
    adaptation: Adaptation | None = None
    fixed_angles_deg: list[float] | None = None
    survey: Survey | None = None
    places: list[NodePosition] = []
    frame: dict[str, int]
    bench: dict[str, Any] | None
    bench_identity: dict[str, Any] | None
    calibration: dict[str, Any] | None
    setup: dict[str, Any]
    versions: dict[str, str]
    earlier_attempts: list[dict[str, Any]] = []

    @property
    def sounding(self) -> bool:
        """Whether the run has yet to adapt, so that its design is still the ideal one."""
        return self.settings.adapt and self.adaptation is None

    @property
    def on_radios(self) -> bool:
        """Whether the frames went through radios, real or emulated."""
        return self.settings.bench is not None

    @property
    def feasible(self) -> bool:
        """Whether the design meets the scenario's constraints."""
        return bool(self.design.get("feasible", True))

    def index_of(self, position: NodePosition) -> int:
        """The position's number in `places`, which also names its files."""
        known = [(each.name, each.angle_deg) for each in self.places]
        return known.index((position.name, position.angle_deg))

    def as_json(self) -> dict[str, Any]:
        """A file's name need not be Unicode. Its odd bytes become question marks."""
        text = json.dumps(self.model_dump(), default=os.fspath, ensure_ascii=False)
        return dict(json.loads(text.encode(errors="replace")))
