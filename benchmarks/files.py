"""Large files as people save them, beside NumPy's reader on a clean copy."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import dmrelay
from benchmarks.harness import Row, best_seconds_in_turns, require
from dmrelay._files.bits import read_bits


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield _decimal_commas(Path(folder))
        yield _bits(Path(folder))


def _decimal_commas(folder: Path) -> Row:
    angles_deg = np.arange(0, 360, 0.1)
    gains = np.exp(1j * np.pi * np.outer(np.cos(np.radians(angles_deg)), np.arange(128)))
    response = dmrelay.Response.from_rows("line", angles_deg, gains)
    clean, german = folder / "clean.csv", folder / "german.csv"
    clean.write_text(response.to_csv())
    german.write_text(response.to_csv().replace(",", ";").replace(".", ","))
    require(dmrelay.load_response(german) == response, "the gains")
    return _row(
        "A response of 128 elements at 3,600 angles, with decimal commas",
        lambda: dmrelay.load_response(german),
        lambda: np.loadtxt(clean, delimiter=",", skiprows=1),
    )


def _bits(folder: Path) -> Row:
    bits = np.random.default_rng(0).integers(0, 2, 2_000_000)
    path = folder / "bits.txt"
    path.write_text("\n".join(map(str, bits.tolist())))
    require(np.array_equal(read_bits(path), bits), "the bits")
    return _row("2 million bits, one a line", lambda: read_bits(path), lambda: np.loadtxt(path))


def _row(work: str, ours: Callable[[], object], theirs: Callable[[], object]) -> Row:
    ours_s, theirs_s = best_seconds_in_turns(ours, theirs, turns=3)
    times = f"{ours_s:.2f} s", f"{theirs_s:.2f} s"
    return Row(work, "`numpy.loadtxt`, clean file", *times, ours_s / theirs_s, 5, at_most=True)
