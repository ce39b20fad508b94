"""The simulated sweep beside komm, and beside itself with ten times the bits."""

import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import komm
import numpy as np

from benchmarks.harness import Row, best_seconds, require
from dmrelay import Run, SweepSettings, load_scenario, solve
from dmrelay._experiment.measure import measure

SCENARIO = load_scenario()
DESIGN = solve(SCENARIO)
BITS = SweepSettings().bits


def rows() -> list[Row]:
    return [komm_row(), *scaling_rows()]


def sweep(bits: int) -> Run:
    """From a design to the verdict, with every file of the run folder but the plots."""
    with tempfile.TemporaryDirectory() as folder:
        return measure(SCENARIO, SweepSettings(bits=bits), DESIGN, Path(folder), None, None)


def komm_ber(sinr: float, rng: np.random.Generator) -> float:
    constellation, labeling = komm.PSKConstellation(4), komm.ReflectedLabeling(2)
    bits = rng.integers(0, 2, BITS)
    sent = constellation.indices_to_symbols(labeling.bits_to_indices(bits))
    heard = komm.GaussianChannel(noise_power=1 / sinr, rng=rng).transmit(sent)
    return np.mean(labeling.indices_to_bits(constellation.closest_indices(heard)) != bits)


def komm_row() -> Row:
    points, rng = sweep(BITS).points, np.random.default_rng(0)

    def theirs() -> list[float]:
        return [komm_ber(point.sinr_model, rng) for point in points]

    for point, ber in zip(points, theirs(), strict=True):
        deviation = np.sqrt(2 * ber * (1 - ber) / BITS)
        require(abs(point.ber - ber) < 5 * deviation, f"the BER at {point.angle_deg:g} degrees")
    turns_s = [(best_seconds(lambda: sweep(BITS), 1), best_seconds(theirs, 1)) for _ in range(10)]
    ours_s, theirs_s = np.min(turns_s, axis=0)
    rates = (f"{BITS * len(points) / seconds / 1e6:.1f} Mbit/s" for seconds in (ours_s, theirs_s))
    return Row(
        "Whole simulated sweep", "komm's symbol-level QPSK over AWGN", *rates, theirs_s / ours_s, 2
    )


def seconds_and_megabytes(bits: int) -> tuple[float, float]:
    seconds = best_seconds(lambda: require(sweep(bits).verdict.agrees, "sweep and model"), 5)
    peak_kib = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return seconds, int(peak_kib) / 1024


def scaling_rows() -> list[Row]:
    """Each size runs in a new process, which has a peak of memory of its own."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        usual, tenfold = pool.map(seconds_and_megabytes, (BITS, 10 * BITS))
    return [
        Row(
            f"Ten times the bits: {what}",
            "The usual sweep",
            form.format(large),
            form.format(small),
            large / small,
            target,
            at_most=True,
        )
        for what, form, target, small, large in zip(
            ("time", "memory"), ("{:.2f} s", "{:.0f} MiB"), (11, 1.25), usual, tenfold, strict=True
        )
    ]
