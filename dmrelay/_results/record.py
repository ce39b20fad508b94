"""`run.json`: everything of a run but its counts. `docs/sweep.md` explains each key."""

import json
import os
from typing import Any, Literal

from pydantic import BaseModel

from dmrelay._bench.interface import Origin
from dmrelay._model.guard import Span
from dmrelay._results.positions import POSITIONER_ERROR_DEG, NodePosition, within
from dmrelay._results.secrecy import Measured, SectorSearch
from dmrelay._results.settings import SweepSettings


class Verdict(BaseModel, frozen=True):
    """Whether a finished sweep agrees with the model, and if not, where and why.

    Attributes:
        agrees: Whether no test failed. A sweep exits with 4 if one did.
        disagreeing_angles_deg: The angles whose counts are further from the model than chance and
            the bench's tolerance allow.
        reasons: Sentences that say what disagrees, the likely cause, and what to do.
        chain_agrees: Whether the measurement matches the sounded channel. This tests the radios
            and the signal chain. It is None in a run of format 1.
        channel_agrees: Whether the sounded channel matches the scenario. This tests the antennas,
            their positions and the room. It is None in a run of format 1.
        notes: Further findings, such as nodes that differ from the model. They leave `agrees` as
            it is.

    >>> settings = dmrelay.SweepSettings(angles_deg="60,90", bits=20_000, artificial_noise=False)
    >>> verdict = dmrelay.sweep(dmrelay.load_scenario(), settings, out="run").verdict
    >>> verdict.agrees, verdict.chain_agrees, verdict.channel_agrees
    (False, False, True)
    """

    agrees: bool
    disagreeing_angles_deg: list[float]
    reasons: list[str]
    chain_agrees: bool | None = None
    channel_agrees: bool | None = None
    notes: list[str] = []


class Adaptation(BaseModel, frozen=True):
    """What `--adapt` sounded, and what it gained."""

    angles: int
    spans_deg: list[Span] = []
    """Where the array was sounded for the design."""
    source_db: float
    """The first hop's gain as it was sounded, over the scenario's."""
    gain_error: float
    """The standard deviation of each sounded gain, at most."""
    differences: list[str] = []
    """How the sounded array differs from the scenario's."""
    faults: list[str] = []
    """The differences that no design should be asked to make up for."""
    ideal_rated: dict[str, Any]
    """The figures of the design for the scenario's array, on that array."""
    ideal_on_table: dict[str, Any]
    """The same design's figures on the sounded channel."""


class Record(BaseModel, frozen=True):
    """Version 1 has no nodes. Version 2 planned them on the model, with no `survey`."""

    format_version: Literal[1, 2, 3, 4] = 4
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
    rows: list[int] | None = None
    survey: SectorSearch | None = None
    places: list[NodePosition] = []
    frame: dict[str, int]
    bench: dict[str, Any] | None = None
    bench_identity: dict[str, Any] | None = None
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
    def wiring(self) -> str | None:
        """The bench file's `setup`, or None in simulation."""
        return self.bench["setup"] if self.bench else None

    @property
    def in_air(self) -> bool:
        """Whether the probes were antennas in a room."""
        return self.wiring not in (None, "cabled")

    @property
    def feasible(self) -> bool:
        """Whether the design meets the scenario's constraints."""
        return bool(self.design.get("feasible", True))

    def knows(self, angle_deg: float) -> bool:
        """Whether the model has this direction before it is measured. After adapting it may not."""
        if self.adaptation is None or self.fixed_angles_deg or self.scenario.get("site"):
            return True
        return bool(within(self.adaptation.spans_deg, angle_deg, POSITIONER_ERROR_DEG))

    def as_json(self) -> dict[str, Any]:
        """A file's name need not be Unicode. Its odd bytes become question marks."""
        text = json.dumps(self.model_dump(), default=os.fspath, ensure_ascii=False)
        return dict(json.loads(text.encode(errors="replace")))
