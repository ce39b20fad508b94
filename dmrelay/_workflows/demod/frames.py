"""dmrelay's own frames in a recording, found and equalised as a sweep's probe does it."""

import itertools
import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dmrelay._errors import InputError
from dmrelay._files import limits
from dmrelay._files.bits import read_bits
from dmrelay._files.faults import naming, refusing
from dmrelay._files.text import read_json
from dmrelay._phy.blind.burst import Burst
from dmrelay._phy.blind.frame_finder import FrameFinder
from dmrelay._phy.blind.mapping import MAPPINGS
from dmrelay._phy.blind.search import likely_carriers
from dmrelay._phy.equaliser import PilotEqualiser
from dmrelay._phy.frame import GUARD_SYMBOLS, FrameFormat
from dmrelay._phy.pulse import phasors
from dmrelay._phy.receiver import Reception
from dmrelay._units import Bits, Samples
from dmrelay._workflows.demod.result import Demodulation

_log = logging.getLogger(__name__)

_MOST_CARRIERS = 3
_SURE_SIGMAS = 6
_AGAIN = "Export it again."


@dataclass(frozen=True, eq=False)
class Export:
    """What `dmrelay export` wrote. `bits` has a row for each frame."""

    layout: FrameFormat
    pilot_boost: float
    symbol_rate_hz: float
    bits: Bits


def read_export(path: Path) -> Export | None:
    """The export whose metadata or bits `path` names, or None for any other file."""
    stem = str(path).removesuffix(".bits.txt").removesuffix(".sigmf-meta")
    meta = Path(f"{stem}.sigmf-meta")
    if stem == str(path) or (meta != path and not meta.is_file()):
        return None
    content = read_json(meta, limits.DOCUMENT_BYTES, _AGAIN)
    facts = content.get("global") if isinstance(content, dict) else None
    if not isinstance(facts, dict) or "dmrelay:frame" not in facts:
        if meta == path:
            raise InputError(f"{path}: `dmrelay export` did not write it. Give a file of bits.")
        return None
    if "dmrelay:group" in facts:
        raise InputError(f"{meta}: a sweep's own recording. Count it with `dmrelay replay`.")
    with naming(meta), refusing("a fact is missing or wrong", _AGAIN):
        layout = FrameFormat(**{key: int(size) for key, size in facts["dmrelay:frame"].items()})
        rate_hz = float(facts["core:sample_rate"]) / layout.samples_per_symbol
        boost = float(facts["dmrelay:pilot_boost"])
        spare = layout.block - layout.elements
        sizes = (layout.elements, layout.slots - 1, spare + 1, layout.bits, boost, rate_hz)
        if not all(0 < size < 1e15 for size in sizes) or layout.block.bit_count() != 1:
            raise ValueError("a size is impossible")
    payload = Path(f"{stem}.bits.txt")
    bits = read_bits(payload)
    if len(bits) % layout.bits:
        raise InputError(f"{payload}: holds no whole frames of {layout.bits} bits. {_AGAIN}")
    return Export(layout, boost, rate_hz, bits.reshape(-1, layout.bits))


def count_frames(samples: Samples, period: int, export: Export) -> Demodulation:
    """`period` is the samples a symbol. Each frame counts once, since a loop repeats its AN too."""
    layout = replace(export.layout, samples_per_symbol=period)
    carriers = dict.fromkeys([*likely_carriers(samples, period)[:_MOST_CARRIERS], 0.0])
    for carrier, inverted in itertools.product(carriers, (False, True)):
        frames: dict[int, Burst] = {}
        numbers: list[int] = []
        unmatched = 0
        for start, reception in _receptions(samples, layout, carrier, inverted):
            known = _identify(reception, export, numbers)
            if not known:
                unmatched += 1
                continue
            number, symbols = known
            timing = reception.timing
            burst = Burst(
                symbols,
                layout.modulation.modulate(export.bits[number]),
                MAPPINGS[layout.modulation]["gray"],
                start,
                carrier + timing.carrier_symbol_rates * (-1) ** inverted,
                1e6 * timing.clock_error,
            )
            frames.setdefault(number, burst)
            numbers.append(number)
        repeats = len(numbers) - len(frames)
        if repeats:
            _log.warning("%d frames repeat earlier ones, and are not counted again.", repeats)
        if frames:
            if unmatched:
                _log.warning("%d frames carry other bits, and are not counted.", unmatched)
            return Demodulation(tuple(frames.values()), inverted, unmatched)
        if unmatched:
            reason = "its frames carry other bits than this export's"
            return Demodulation(partial_matches=unmatched, reason=reason)
    return Demodulation(reason="it holds no whole frame of this export")


def _receptions(
    samples: Samples, layout: FrameFormat, carrier: float, inverted: bool
) -> Iterator[tuple[float, Reception]]:
    """Each whole frame, and where it starts. The recording may lack a frame's silent ends."""
    period = layout.samples_per_symbol
    guard = GUARD_SYMBOLS * period
    stream = np.pad(samples - samples.mean(), (guard, 2 * layout.samples))
    stream *= phasors(-carrier / period * np.arange(len(stream)))
    for start, reception in FrameFinder(layout).feed(stream.conj() if inverted else stream):
        if reception:
            end = start + layout.samples * (1 + reception.timing.clock_error)
            if end - 2 * guard <= len(samples) + period:
                yield start - guard, reception


def _identify(
    reception: Reception, export: Export, earlier: list[int]
) -> tuple[int, Samples] | None:
    """The frame's number and its symbols, or None if it carries other bits.

    In a null no frame's bits stand out. The best match that is not among the `earlier` frames
    is then taken, which errs towards a lower BER by about its sampling error.
    """
    equaliser = PilotEqualiser(export.pilot_boost)
    symbols = equaliser.equalise(reception)
    spread = float(np.linalg.norm(symbols)) / len(symbols)
    modulate = reception.layout.modulation.modulate
    expected = earlier[-1] + 1 if earlier else 0
    gains = {}
    for number in np.roll(np.arange(len(export.bits)), -expected).tolist():
        gains[number] = abs(np.vdot(modulate(export.bits[number]), symbols)) / len(symbols)
        if gains[number] > _SURE_SIGMAS * spread:
            break
    else:
        number = max(gains.keys() - earlier or gains, key=gains.__getitem__)
    gain = gains[number]
    # The pilots promise a gain of 1, unless they too are lost in noise.
    doubt = spread + np.sqrt(equaliser.gain_variance) / abs(equaliser.gain)
    if gain <= _SURE_SIGMAS * spread and 1 - gain > _SURE_SIGMAS * doubt:
        return None
    return number, symbols
