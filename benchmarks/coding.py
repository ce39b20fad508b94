"""The decoder beside komm's, and `send` beside a sweep and at ten times the size."""

import os
import re
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import dmrelay
from benchmarks.harness import Row, best_seconds, best_seconds_in_turns, require
from benchmarks.startup import python
from dmrelay._phy.coding import construction
from dmrelay._phy.coding.hashing import ToeplitzHash
from dmrelay._phy.coding.polar import PolarCode, _transform
from dmrelay._phy.randomness import Keystream

_STAGES, _FRAMES, _SNR = 12, 64, 1.0
_FILE_BYTES = 200_000


def rows() -> Iterator[Row]:
    yield _decoder()
    yield _hash()
    yield _whole_command()
    # Each size runs in a new process, which has a peak of memory of its own.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        sizes = _FILE_BYTES, 10 * _FILE_BYTES
        (short_s, short_mib), (long_s, long_mib) = pool.map(_send, sizes)
    work, baseline = "`send`, 2 MB", "200 kB"
    times = f"{long_s:.1f} s", f"{short_s:.1f} s"
    yield Row(f"{work}: time", baseline, *times, long_s / short_s, 11, at_most=True)
    memory = f"{long_mib:.0f} MiB", f"{short_mib:.0f} MiB"
    yield Row(f"{work}: memory", baseline, *memory, long_mib / short_mib, 1.25, at_most=True)


def _decoder() -> Row:
    """One (4096, 2048) polar code, and the same samples, for both."""
    import komm

    ranks = construction.polarise(
        construction.reliability(construction.bpsk_equivocation(np.array([_SNR]))[0]), _STAGES
    )
    ours, draws = PolarCode(ranks >= np.median(ranks)), Keystream.seeded("decoder")
    words = np.array([ours.encode(draws.bits(ours.free.sum())) for _ in range(_FRAMES)])
    heard = 1 - 2 * words.astype(np.float32) + draws.gaussian(*words.shape, power=1 / _SNR).real
    llrs = heard * np.float32(4 * _SNR)
    theirs = komm.SCDecoder(komm.PolarCode(_STAGES, np.flatnonzero(~ours.free)), output_type="hard")
    data = _transform(words.copy())[:, ours.free]  # komm's code is not systematic

    require(np.array_equal(ours.decode(llrs), words), "our codewords")
    require(np.array_equal(theirs.decode(llrs), data), "komm's data")
    ours_s = best_seconds(lambda: ours.decode(llrs))
    theirs_s = best_seconds(lambda: theirs.decode(llrs), repeats=2)
    speeds = (f"{_FRAMES * ours.free.sum() / s / 1e6:.2g} Mbit/s" for s in (ours_s, theirs_s))
    work = f"Polar decoder, {_FRAMES} codewords of 4096 bits"
    return Row(work, "komm's SCDecoder", *speeds, theirs_s / ours_s, 10)


def _hash() -> Row:
    """One block of a large file, as `paper` codes it."""
    from scipy.signal import fftconvolve  # which the rows of memory must not load

    message_bits, random_bits = 2_000_000, 110_000
    draws = Keystream.seeded("hash")
    diagonals = draws.bits(message_bits + random_bits - 1)
    word = draws.bits(message_bits + random_bits)
    ours = partial(ToeplitzHash(diagonals, random_bits), word)

    def theirs() -> np.ndarray:
        counts = fftconvolve(diagonals.astype(float), word[message_bits:].astype(float), "valid")
        return word[:message_bits] ^ np.rint(counts).astype(int) % 2

    require(np.array_equal(ours(), theirs()), "the hash")
    ours_s, theirs_s = best_seconds_in_turns(ours, theirs, turns=5)
    times = f"{1e3 * ours_s:.0f} ms", f"{1e3 * theirs_s:.0f} ms"
    return Row("The hash of 2 Mbit", "SciPy's fftconvolve", *times, theirs_s / ours_s, 3)


def _whole_command() -> Row:
    with tempfile.TemporaryDirectory() as bytecode:
        file = Path(bytecode, "file")
        file.write_bytes(_content(_FILE_BYTES))
        ours = partial(python, bytecode, "-m", "dmrelay", "send", str(file), "paper")
        theirs = partial(python, bytecode, "-m", "dmrelay", "sweep")
        # These first runs leave both sides compiled, as pip does.
        require("arrived whole" in ours() and "agrees" in theirs(), "what the commands printed")
        ours_s, theirs_s = best_seconds_in_turns(ours, theirs, turns=4)
    work, times = "`dmrelay send`, 200 kB, whole process", (f"{ours_s:.1f} s", f"{theirs_s:.1f} s")
    return Row(work, "`dmrelay sweep`", *times, ours_s / theirs_s, 1.5, at_most=True)


def _content(size_bytes: int) -> bytes:
    return os.urandom(size_bytes // 2).ljust(size_bytes, b"\0")


def _send(size_bytes: int) -> tuple[float, float]:
    """The seconds and the peak MiB for a file that is half zeros, with the guesses and the page."""
    content = _content(size_bytes)
    with tempfile.TemporaryDirectory() as out:
        start_s = time.perf_counter()
        delivery = dmrelay.send(content, dmrelay.load_scenario("paper"), out=out)
        seconds = time.perf_counter() - start_s
        require(Path(out, delivery.receiver.file).read_bytes() == content, "the file and its copy")
    peak_kib = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return seconds, int(peak_kib) / 1024
