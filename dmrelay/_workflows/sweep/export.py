"""The relay's N-channel waveform as a SigMF recording, for other tools to send."""

import os
from pathlib import Path

from dmrelay._design.design import Design, model_of
from dmrelay._errors import InputError
from dmrelay._files.atomic import writing
from dmrelay._phy.frame import FRAME_BITS
from dmrelay._relay.relay import pilot_boost
from dmrelay._scenario.scenario import Scenario, as_scenario
from dmrelay._workflows.measuring.accumulator import frame_of
from dmrelay._workflows.measuring.benches import simulated_bench
from dmrelay._workflows.measuring.link import Link
from dmrelay._workflows.measuring.measure import check_design
from dmrelay._workflows.measuring.recording import record

_MOST_FRAMES = 100_000


def export_waveform(
    scenario: Scenario | str | os.PathLike[str],
    design: Design,
    out: str | os.PathLike[str],
    *,
    frames: int = 1,
    samples_per_symbol: int = 4,
    sample_rate_hz: float = 4e6,
    seed: int = 0,
) -> Path:
    """Write OUT.sigmf-meta, OUT.sigmf-data and the payload in OUT.bits.txt.

    The recording has one channel for each element, in sqrt(mW). `demodulate` can count the errors
    in what any receiver records of it.

    Args:
        scenario: The array, the powers and the first hop.
        design: The relay's weights.
        out: The recording's name, with or without its ending. No file is overwritten.
        frames: How many frames to write. Each carries about 50,000 bits.
        samples_per_symbol: From 2 to 32.
        sample_rate_hz: The rate that the metadata gives. The samples do not depend on it.
        seed: Fixes the bits. The AN is always secret, since it may go on the air.

    Returns:
        The path of OUT.sigmf-meta.

    >>> scenario = dmrelay.load_scenario()
    >>> dmrelay.export_waveform(scenario, dmrelay.solve(scenario), "tx").name
    'tx.sigmf-meta'
    """
    scenario = as_scenario(scenario)
    check_design(scenario, design)
    if not (1 <= frames <= _MOST_FRAMES and 2 <= samples_per_symbol <= 32):
        raise InputError(f"give 1 to {_MOST_FRAMES} frames, and 2 to 32 samples a symbol.")
    if not 1 <= sample_rate_hz <= 1e12:
        raise InputError(f"a sample rate of {sample_rate_hz:g} Hz. Give one from 1 to 1e12.")
    stem = str(out).removesuffix(".sigmf-meta").removesuffix(".sigmf-data").removesuffix(".sigmf")
    if Path(stem).is_dir():
        raise InputError(f"{out}: a folder. Give the recording a name, as {Path(stem) / 'tx'}.")
    meta, data, payload = (Path(stem + end) for end in (".sigmf-meta", ".sigmf-data", ".bits.txt"))
    for path in (meta, data, payload):
        if path.exists():
            raise InputError(f"{path}: would be overwritten. Choose another name.")

    model = model_of(scenario, design)
    sps = int(samples_per_symbol)
    bench = simulated_bench(scenario, seed=seed, samples_per_symbol=sps, bits=FRAME_BITS)
    link = Link(bench, model)
    layout = link.layout
    facts = {
        "core:description": "What each element of the relay transmits, in sqrt(mW).",
        "core:num_channels": layout.elements,
        "dmrelay:pilot_boost": pilot_boost(model),
    }
    with record(meta, layout, sample_rate_hz, facts) as recorder:
        for frame in range(frames):
            recorder.add(link.waveform(frame_of(seed, 0, frame, layout).bits))
        recorder.finish()
    with writing(payload), payload.open("wb") as file:
        for frame in range(frames):
            file.write((frame_of(seed, 0, frame, layout).bits + ord("0")).tobytes() + b"\n")
    return meta
