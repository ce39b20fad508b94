"""A run as its folder holds it."""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel

from dmrelay._bench.interface import Origin
from dmrelay._design import Design, load_design
from dmrelay._errors import InputError
from dmrelay._files import limits
from dmrelay._files.schema import validate
from dmrelay._files.text import read_json
from dmrelay._model.channels import channel_of, within_response
from dmrelay._model.model import Model
from dmrelay._model.site import site_places
from dmrelay._model.soundings import ArcSoundings, ProbeSoundings
from dmrelay._phy.frame import PAYLOAD_BLOCKS
from dmrelay._results.collusion import CollusionResult
from dmrelay._results.node import NodePoint
from dmrelay._results.point import Point, SoundedPoint, from_parts, sounding_error
from dmrelay._results.positions import NodePosition
from dmrelay._results.record import Record, Verdict
from dmrelay._results.secrecy import Measured
from dmrelay._results.settings import SweepSettings
from dmrelay._scenario.places import Place, Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, from_db

RECORD_FILE = "run.json"
DESIGN_FILE = "design.npz"
IDEAL_DESIGN_FILE = "ideal-design.npz"
POINTS_FOLDER = "points"
NODES_FOLDER = "nodes"
SOUNDINGS_FOLDER = "soundings"
RECORDINGS_FOLDER = "recordings"
COLLUSION_FILE = f"{NODES_FOLDER}/collusion.json"
_COLUMNS = {
    "ber": "angle_deg bits errors ber ber_low ber_high ber_model sinr_db sinr_model_db status "
    "ber_sounded sinr_sounded_db reported_angle_deg lost_frames format_version "
    "probe_ber probe_sinr_db row",
    "nodes": "name angle_deg distance_m role bits errors ber ber_low ber_high ber_model sinr_db "
    "sinr_low_db sinr_high_db sinr_model_db power_mw status reported_angle_deg lost_frames "
    "format_version probe_ber probe_sinr_db row",
}

T = TypeVar("T", bound=BaseModel)


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A sweep's results, as `sweep` and `load_run` return them.

    Attributes:
        folder: Where the run is stored.
        scenario: The scenario that was measured. After `adapt`, it has the sounded channel.
        design: The weights that were sent.
        points: The finished angles, in the order of the settings: the rows of `ber.csv`.
        record: The content of `run.json`, with an attribute for each key.
        nodes: The rows of `nodes.csv`.
        collusion: What eavesdroppers reached by combining their samples, if that was counted.
        soundings: Those that were made to adapt, or to find the worst angles.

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
    soundings: tuple[SoundedPoint, ...] = ()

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
    def sent_model(self) -> Model:
        """The same, but without the AN if that was switched off."""
        if self.settings.artificial_noise:
            return self.model
        return replace(self.model, an_weights=0 * self.model.an_weights)

    @property
    def probe_noise_mw(self) -> float:
        """The scenario's noise, or with `bench_noise` the bench's own."""
        return from_db(self.record.probe_noise_dbm)

    @cached_property
    def swept(self) -> list[Place]:
        """Where the rows of `ber.csv` are measured."""
        return swept_places(self.scenario, self.settings, self.record.rows)

    @property
    def lost_nodes(self) -> list[NodePoint]:
        """The nodes at which a probe heard nothing, if that leaves the secrecy rate unknown."""
        if self.measured is None or self.measured.worst_case_secrecy_rate is not None:
            return []
        return [node for node in self.nodes if node.status == "no-lock"]

    @cached_property
    def facts(self) -> dict[str, Any]:
        """The content of `run.json`, as a dictionary."""
        return self.record.as_json()

    def columns(self, table: str = "ber") -> dict[str, list[Any]]:
        """A table's columns, as `pandas.DataFrame` takes them.

        Args:
            table: "ber" for `ber.csv`, or "nodes" for `nodes.csv`.

        Returns:
            The values under each heading.
        """
        if table not in _COLUMNS:
            raise InputError(f"no table is called {table!r}. Use {' or '.join(_COLUMNS)}.")
        rows = self.points if table == "ber" else self.nodes
        return {name: [getattr(row, name) for row in rows] for name in _COLUMNS[table].split()}

    def __repr__(self) -> str:
        state = "unfinished"
        if self.verdict:
            state = "agrees" if self.verdict.agrees else "disagrees"
        done = f"{len(self.points)} of {counted(self, len(self.swept))}"
        return f"<Run {self.folder}: {self.origin}, {self.design.scheme}, {done}, {state}>"

    def _repr_html_(self) -> str:
        # The one import against the grain: a notebook asks the value itself for its picture.
        from dmrelay._report.page import notebook_view

        return notebook_view(self)


def swept_places(
    scenario: Scenario, settings: SweepSettings, rows: list[int] | None
) -> list[Place]:
    if rows:
        return list(site_places(scenario)[rows])
    return [Place(angle_deg, scenario.probe_distance_m) for angle_deg in settings.angles_deg]


def counted(run: Run, count: int) -> str:
    """So many of the run's points, as "3 angles" or "1 place"."""
    noun = "place" if run.record.rows else "angle"
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def number_of(run: Run, point: Point | NodePosition) -> int:
    """Its number among the run's nodes or swept places, which also names its files."""
    if isinstance(point, NodePosition):
        return [each.key for each in run.record.places].index(point.key)
    if run.record.rows and point.row is not None:
        return run.record.rows.index(point.row)
    return run.settings.angles_deg.index(point.angle_deg)


def modelled_gains(run: Run, place: Place, angles_deg: Iterable[float]) -> ComplexArray:
    """The scenario's gains to a probe that stands in for this place, at each of these angles."""
    scenario = run.scenario
    if run.record.in_air and not scenario.site:  # scaling its samples leaves the wavefront as it is
        curvature = 0.0
        if scenario.array.frequency_hz:
            curvature = scenario.array.wavelength_m / scenario.probe_distance_m
        place = place._replace(curvature=curvature)
    places = (place._replace(angle_deg=within_response(scenario, a)) for a in angles_deg)
    return channel_of(scenario).gains(Places.of(places))


def with_record(run: Run, **facts: Any) -> Run:
    """The run with other values under these keys of its record."""
    return replace(run, record=run.record.model_copy(update=facts))


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Open a run folder, finished or not.

    Args:
        folder: The folder that `sweep` or `send` wrote.

    Returns:
        The run, as far as it was measured.

    >>> settings = dmrelay.SweepSettings(angles_deg="90", bits=1000)
    >>> _ = dmrelay.sweep(dmrelay.load_scenario("bench-2"), settings, out="run")
    >>> dmrelay.load_run("run").points[0].bits
    1000
    """
    folder = Path(folder)
    if not (folder / RECORD_FILE).is_file():
        raise InputError(f"{folder}: no {RECORD_FILE} is there. Give the folder of a sweep.")
    record = read_stored(Record, folder / RECORD_FILE)
    design_file = folder / (IDEAL_DESIGN_FILE if record.sounding else DESIGN_FILE)
    design = load_design(design_file)
    if weights_sha256(design) != record.weights_sha256:
        raise InputError(f"{design_file}: not the weights that this run sent. Restore the file.")
    attack = folder / COLLUSION_FILE
    run = Run(
        folder,
        _stored_scenario(folder, record),
        design,
        tuple(read_stored(Point, path) for path in point_files(folder)),
        record,
        tuple(read_stored(NodePoint, path) for path in point_files(folder, NODES_FOLDER)),
        read_stored(CollusionResult, attack) if attack.exists() else None,
        tuple(read_stored(SoundedPoint, path) for path in point_files(folder, SOUNDINGS_FOLDER)),
    )
    run = _upgraded(run)
    if record.adaptation:
        run = replace(run, scenario=run.scenario.with_channel(sounded_channel(run)))
    # A verdict needs all that it rested on.
    if len(run.points) < len(run.swept) or len(run.nodes) < len(record.places):
        return with_record(run, state="unfinished", verdict=None, measured=None)
    return run


def sounded_gains(run: Run) -> dict[Place, ComplexArray]:
    """The soundings' gains, by the place that the probe reported."""
    at = run.scenario.receiver.place
    return {
        at._replace(angle_deg=each.reported_angle_deg): from_parts(each.gains)
        for each in run.soundings
        if each.gains
    }


def swept_gains(run: Run) -> dict[Place, ComplexArray]:
    """The same from the swept points, since every frame sounds the array too."""
    gains = {}
    for point in run.points:
        if point.signal:
            place = run.swept[number_of(run, point)]._replace(angle_deg=point.reported_angle_deg)
            gains[place] = from_parts(point.signal.gains)
    return gains


def sounded_channel(run: Run) -> ArcSoundings | ProbeSoundings:
    """The channel that `--adapt` designs for. On a site, only the receiver is sounded."""
    scenario = run.scenario.with_channel(None)
    gains = sounded_gains(run)
    if not gains:
        raise InputError(f"{run.folder / SOUNDINGS_FOLDER}: holds no sounding. Restore its files.")
    if scenario.site or run.record.fixed_angles_deg:
        return ProbeSoundings(scenario, gains)
    return ArcSoundings(scenario, gains)


def _stored_scenario(folder: Path, record: Record) -> Scenario:
    stored = Scenario, record.scenario, str(folder / RECORD_FILE), folder
    try:
        return validate(*stored)
    except InputError:  # earlier releases let a node stand in a gap of a measured table
        return validate(*stored, bridge_gaps=True)


def _upgraded(run: Run) -> Run:
    """The run with what older versions did not store. Its counts and figures stay as they are."""
    points = []
    for point in run.points:
        signal = point.signal
        if signal and not signal.noise_mw:  # version 1 kept neither the noise nor its effect
            symbols = signal.symbols / PAYLOAD_BLOCKS
            gain_error = sounding_error(run.scenario, run.probe_noise_mw, symbols)
            signal = signal.model_copy(
                update={"noise_mw": run.probe_noise_mw, "gain_error": gain_error}
            )
        points.append(point.model_copy(update={"signal": signal}))
    adaptation = run.record.adaptation
    if adaptation and not adaptation.spans_deg:  # version 2 sounded all of its angles
        spans_deg = ArcSoundings(run.scenario, sounded_gains(run)).spans_deg
        adaptation = adaptation.model_copy(update={"spans_deg": spans_deg})
    return with_record(replace(run, points=tuple(points)), adaptation=adaptation)


def weights_sha256(design: Design) -> str:
    return hashlib.sha256(
        np.hstack([design.W, design.an_weights]).astype("<c16").tobytes()
    ).hexdigest()


def point_file(folder: Path, index: int, kind: str = POINTS_FOLDER) -> Path:
    return folder / kind / f"{index:04}.json"


def point_files(folder: Path, kind: str = POINTS_FOLDER) -> list[Path]:
    return sorted((folder / kind).glob("[0-9]" * 4 + ".json"))


def read_stored(model: type[T], path: Path) -> T:
    content = read_json(path, limits.DOCUMENT_BYTES, "Restore the file.")
    newest = model.model_fields["format_version"].default
    if isinstance(content, dict) and content.get("format_version") not in range(1, newest + 1):
        found = content.get("format_version")
        raise InputError(f"{path}: format_version is {found}. A newer run needs a newer dmrelay.")
    return validate(model, content, str(path))
