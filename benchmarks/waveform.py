"""The relay and the receiver beside stock GNU Radio, and the stream beside a Pluto's top rate."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, best_seconds, require
from dmrelay import Model, SweepSettings, load_scenario, solve
from dmrelay._phy.count import ErrorCounter
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.modulation import QPSK
from dmrelay._phy.pulse import phasors, shape
from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import receive
from dmrelay._relay.relay import RelayInput, mix, pilot_boost
from dmrelay._relay.source import source_symbols
from dmrelay._relay.stream.gnuradio import run_python
from dmrelay._workflows.measuring.benches import simulated_bench
from dmrelay._workflows.measuring.link import Probe, open_link

PLUTO_RATE_HZ = 30.72e6
AN_STREAMS = 2


def rows() -> list[Row]:
    return [stream_row(), *map(relay_row, (2, 6, 16)), receiver_row()]


def stock(chain: str, **given: np.ndarray) -> tuple[float, np.ndarray]:
    """The rate and the output of one chain of stock_gnuradio.py."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savez(folder / "input.npz", **given)
        script = Path(__file__).absolute().with_name("stock_gnuradio.py")
        with run_python(script, chain, folder=folder) as child:
            if child.process.wait():
                raise SystemExit(child.output())
        with np.load(folder / "output.npz") as result:
            return float(result["rate"]), result["output"]


def rate_row(work: str, baseline: str, ours_hz: float, theirs_hz: float, target: float) -> Row:
    ours, theirs = (f"{rate_hz / 1e6:.1f} MS/s" for rate_hz in (ours_hz, theirs_hz))
    return Row(work, baseline, ours, theirs, ours_hz / theirs_hz, target)


def relay_row(elements: int) -> Row:
    """Both sides draw fresh AN for every sample of a frame's length."""
    draws, secret, count = Keystream.seeded(elements), Keystream.secret(), FrameFormat(1).symbols
    W = np.outer(draws.gaussian(elements).astype(complex), draws.gaussian(elements))
    F = draws.gaussian(elements, AN_STREAMS).astype(complex)
    y, silence = draws.gaussian(count, elements), np.zeros((count, elements), np.complex64)

    def ours() -> np.ndarray:
        return mix(RelayInput(y, secret.gaussian(count, AN_STREAMS), silence), W, F)

    wirings = [stock(chain, samples=y, W=W, an_weights=F) for chain in ("matrix", "factored")]
    for output in (ours(), *(output for _, output in wirings)):
        an = output - y[: len(output)] @ W.T
        error = np.linalg.norm(an.T @ an.conj() / len(an) - F @ F.conj().T)
        require(error < 0.03 * np.linalg.norm(F @ F.conj().T), "W y, or the AN's covariance")
    return rate_row(
        f"Relay with secret AN, N = {elements}, one thread",
        "Stock GNU Radio, its faster wiring",
        count / best_seconds(ours, 2000),
        max(rate for rate, _ in wirings),
        4,
    )


def receiver_row() -> Row:
    """One frame of a default sweep at 20 dB, with a carrier offset that a Costas loop follows."""
    layout, draws = FrameFormat.choose(1, 4, 100, SweepSettings().bits), Keystream.seeded(0)
    bits = draws.bits(layout.bits)
    symbols = layout.sounding(1.0)[:, 0]
    layout.blocks(symbols)[:, 1:] = source_symbols(layout, bits).reshape(layout.slots, 7, -1)
    samples = shape(symbols, 4) * phasors(1e-4 * np.arange(layout.samples))
    samples += draws.gaussian(layout.samples, power=0.04)

    def ours() -> int:
        counter = ErrorCounter(pilot_boost=1.0)
        counter.add(receive(samples, layout), bits)
        return counter.errors

    rate, indices = stock("receiver", samples=samples[:, None])
    decided = QPSK.modulate(1 - (indices >> np.array([0, 1]) & 1).astype(np.uint8).ravel())
    # The stock chain needs time to lock, and leaves its delay and its quadrant open.
    locked = slice(2000, layout.symbols - 200)
    match = max(
        abs(np.vdot(symbols[locked], np.roll(decided, -lag)[locked])) for lag in range(-40, 40)
    )
    require(ours() == 0 and match > len(symbols[locked]) - 0.5, "the decoded bits")
    return rate_row(
        "Receiver, samples to bits, 4 samples a symbol",
        "GNU Radio's RRC, symbol_sync, Costas and decoder",
        len(samples) / best_seconds(ours, 300),
        rate,
        3,
    )


def stream_row() -> Row:
    scenario = load_scenario().with_values({"array.elements": 2, "harvester.min_dbm": -10})
    design = solve(scenario)
    model = Model(scenario, design.W, design.an_weights)
    bench = simulated_bench(scenario)
    layout, draws, frames = bench.facts.layout, Keystream.seeded(0), 20

    with open_link(bench, model, SweepSettings()) as link:
        bits = draws.bits(layout.bits)
        [heard], _ = link.play(link.waveform(bits), [Probe(scenario.receiver.place)])
        counter = ErrorCounter(pilot_boost(model))
        counter.add(heard.reception, bits)
        sinr = model.sinr(scenario.receiver)
        require(abs(counter.sinr / sinr - 1) < 0.02, "the SINR of what the relay sent")

        def stream() -> list[int]:
            return [len(link.waveform(draws.bits(layout.bits))) for _ in range(frames)]

        seconds = best_seconds(stream, 30)
    return rate_row(
        "Source, relay and pulses, N = 2",
        "A Pluto's top rate",
        frames * layout.samples / seconds,
        PLUTO_RATE_HZ,
        1.5,
    )
