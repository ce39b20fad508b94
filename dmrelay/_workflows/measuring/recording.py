"""SigMF recordings, written a frame at a time. The metadata comes last, and marks them whole."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from dmrelay._bench.interface import BenchFacts
from dmrelay._errors import InputError
from dmrelay._files.atomic import write_atomically, writing
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.modulation import Modulation
from dmrelay._phy.pulse import ROLLOFF
from dmrelay._phy.receiver import Capture
from dmrelay._phy.synchronise import Timing
from dmrelay._results.run import NODES_FOLDER, RECORDINGS_FOLDER, Run
from dmrelay._units import Samples
from dmrelay._workflows.measuring.batches import ProbePosition


class Recorder:
    """Appends frames to a dataset, each as a capture segment of its own."""

    def __init__(
        self, file: BinaryIO, path: Path, facts: dict[str, Any], frequency_hz: float | None
    ) -> None:
        from sigmf import SigMFFile

        self._file = file
        self._path = path
        self._metadata = SigMFFile(global_info=facts)
        self._sample_rate_hz = facts["core:sample_rate"]
        self._frequency_hz = frequency_hz
        self._digest = hashlib.sha512()
        self._samples = self._earliest_index = 0
        self._start_s: float | None = None

    def add(self, samples: Samples, segment: dict[str, Any] | None = None) -> None:
        """Samples that follow the last ones without a gap, unless `segment` says otherwise."""
        content = np.ascontiguousarray(samples, "<c8").data
        with writing(self._path):
            self._file.write(content)
            self._file.flush()
        self._digest.update(content)
        self._metadata.add_capture(self._samples, segment)
        self._samples += len(samples)

    def add_capture(self, capture: Capture) -> None:
        """A probe's capture. Its `core:global_index` tells readers of the gap before it."""
        segment: dict[str, Any] = {}
        index = 2 * self._samples  # a simulation has no time between its frames to go by
        if capture.time_s is not None:
            self._start_s = self._start_s or capture.time_s
            elapsed = round((capture.time_s - self._start_s) * self._sample_rate_hz)
            index = max(elapsed, self._earliest_index)
            taken = datetime.fromtimestamp(capture.time_s, UTC)
            segment["core:datetime"] = f"{taken:%Y-%m-%dT%H:%M:%S.%fZ}"
        self._earliest_index = index + len(capture.samples) + 1
        if self._frequency_hz:
            segment["core:frequency"] = self._frequency_hz
        if capture.timing:  # it was found before noise was added, so a replay would find another
            segment["dmrelay:timing"] = {k: float(v) for k, v in asdict(capture.timing).items()}
        self.add(capture.samples, segment | {"core:global_index": index})

    def finish(self) -> None:
        with writing(self._path):
            os.fsync(self._file.fileno())
        self._metadata.set_global_field("core:sha512", self._digest.hexdigest())
        self._metadata.validate()
        write_atomically(self._path, self._metadata.dumps() + "\n")


@contextmanager
def record(
    path: Path,
    layout: FrameFormat,
    sample_rate_hz: float,
    facts: dict[str, Any],
    frequency_hz: float | None = None,
) -> Iterator[Recorder]:
    """Record to `path`, a .sigmf-meta file. A recording that is left unfinished is removed."""
    common = {
        "core:datatype": "cf32_le",
        "core:sample_rate": float(sample_rate_hz),
        "core:recorder": f"dmrelay {version('dmrelay')}",
        "core:extensions": [{"name": "dmrelay", "version": "1.1.0", "optional": True}],
        "dmrelay:format_version": 1,
        "dmrelay:frame": asdict(layout),
        "dmrelay:rolloff": ROLLOFF,
    }
    dataset = path.with_suffix(".sigmf-data")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        file = dataset.open("wb")
    try:
        yield Recorder(file, path, common | facts, frequency_hz)
    finally:
        with writing(path):
            try:
                file.close()
            finally:
                if not path.exists():
                    dataset.unlink()


def recording_file(folder: Path, position: ProbePosition) -> Path:
    kind = NODES_FOLDER if position.node else ""
    return folder / RECORDINGS_FOLDER / kind / f"{position.index:04}.sigmf-meta"


def record_probe(
    run: Run, bench: BenchFacts, position: ProbePosition, batch: int | str
) -> AbstractContextManager[Recorder]:
    """Record what the receiver is given at one position of a run."""
    place = position.place
    node = position.node
    who = node.name if node else "probe"
    where = f"{place.distance_m:g} m away, at {place.angle_deg:g} degrees"
    facts = {
        "core:description": f"The {who}, {where}. Origin: {bench.origin}.",
        "dmrelay:origin": bench.origin,
        "dmrelay:angle_deg": place.angle_deg,
        "dmrelay:group": batch,
    }
    path = recording_file(run.folder, position)
    return record(path, bench.layout, bench.sample_rate_hz, facts, bench.frequency_hz)


def read_probe(path: Path) -> tuple[FrameFormat, str, Iterator[Capture]]:
    """A probe recording's layout, its batch and its captures, after a check of its hash."""
    import sigmf

    if not path.is_file():
        raise InputError(f"{path}: missing. Only a sweep that ran with --record can be replayed.")
    try:
        recording = sigmf.fromfile(path)
        layout = FrameFormat(**recording.get_global_field("dmrelay:frame"))
        Modulation.with_bits(layout.bits_per_symbol)
        batch = str(recording.get_global_info()["dmrelay:group"])
        recording.get_capture_byte_boundaries(0)
        timings = [_timing(segment) for segment in recording.get_captures()]
    except (
        sigmf.error.SigMFError,
        OSError,
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
    ) as error:
        raise InputError(f"{path}: damaged: {error} Restore the recording.") from error
    read = recording.read_samples_in_capture
    return layout, batch, (Capture(read(k), timing) for k, timing in enumerate(timings))


def _timing(segment: dict[str, Any]) -> Timing | None:
    stored = segment.get("dmrelay:timing")
    return Timing(**{name: float(value) for name, value in stored.items()}) if stored else None
