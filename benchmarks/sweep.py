"""The simulated sweep beside komm, and beside itself with ten times the bits."""

import re
import resource
import tempfile
from pathlib import Path

import komm
import numpy as np

from benchmarks.harness import Row, best_seconds, best_seconds_in_turns, in_new_process, require
from dmrelay import Run, SweepSettings, load_scenario, solve
from dmrelay._workflows.sweep.sweep import measure

SCENARIO = load_scenario()
DESIGN = solve(SCENARIO)
BITS, LONG_BITS = SweepSettings().bits, 8_000_000


def rows() -> list[Row]:
    return [
        komm_row("The default sweep", BITS, 10, 2),
        komm_row("A long sweep", LONG_BITS, 2, 3),
        *scaling_rows(),
    ]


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


def komm_row(work: str, bits: int, turns: int, target: float) -> Row:
    """komm gets as many bits, at the same SINRs, as the sweep counts at its angles and nodes."""
    rng, points, bers = np.random.default_rng(0), [], []

    def ours() -> None:
        run = sweep(bits)
        points[:] = *run.points, *run.nodes

    def theirs() -> None:
        pieces = range(bits // BITS)  # of the default size, so that they stay in the cache
        bers[:] = (np.mean([komm_ber(p.sinr_model, rng) for _ in pieces]) for p in points)

    ours_s, theirs_s = best_seconds_in_turns(ours, theirs, turns)
    require(all(point.bits == bits for point in points), "the bits counted")
    for point, ber in zip(points, bers, strict=True):
        deviation = np.sqrt(2 * max(ber, 1 / bits) * (1 - ber) / bits)
        require(abs(point.ber - ber) < 5 * deviation, f"the BER at {point.angle_deg:g} degrees")
    rates = (f"{bits * len(points) / seconds / 1e6:.1f} Mbit/s" for seconds in (ours_s, theirs_s))
    return Row(work, "komm's symbol-level QPSK over AWGN", *rates, theirs_s / ours_s, target)


def seconds_and_megabytes(bits: int) -> tuple[float, float]:
    seconds = best_seconds(lambda: require(sweep(bits).verdict.agrees, "sweep and model"), 5)
    own_kib = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    workers_kib = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return seconds, max(own_kib, workers_kib) / 1024


def scaling_rows() -> list[Row]:
    usual, tenfold = (in_new_process(seconds_and_megabytes, bits) for bits in (BITS, 10 * BITS))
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
            ("time", "memory of the largest process"),
            ("{:.2f} s", "{:.0f} MiB"),
            (11, 1.25),
            usual,
            tenfold,
            strict=True,
        )
    ]
