"""Fitting a scenario to a bench before anything is sent: channels, frames, calibration angle."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from dmrelay._bench.drivers.interface import Radio
from dmrelay._bench.hardware.bench_file import BenchFile
from dmrelay._bench.hardware.capture import spare_symbols
from dmrelay._errors import DeviceError, InputError
from dmrelay._model.channels import channels
from dmrelay._phy.frame import FrameFormat
from dmrelay._relay.relay import sounding_share_mw
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import to_db

_WEAKEST_EXPECTED_DB = -30.0
_BRIEF_S, _FEWEST_SLOTS = 3e-3, 8  # a third stays calm under the longest burst of Wi-Fi


def calibration_angle_deg(bench: BenchFile, scenario: Scenario) -> float:
    angle_deg = bench.calibration_angle_deg
    angle_deg = scenario.receiver.angle_deg if angle_deg is None else angle_deg
    key = f"{bench.origin}: calibration_angle_deg = {angle_deg:g}"
    try:
        levels_db = to_db(np.abs(channels(scenario, angle_deg, 1.0)[0]) ** 2)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if levels_db.min() < levels_db.max() + _WEAKEST_EXPECTED_DB:
        raise InputError(
            f"{key}: element {levels_db.argmin()} of the measured response has almost no gain "
            "there. Choose another angle."
        )
    return angle_deg


def require_channels(bench: BenchFile, scenario: Scenario, relay: Radio) -> None:
    elements = scenario.array.elements
    if relay.channels == 1 < elements:
        raise DeviceError(
            f"{relay} has one channel (1r1t), and an array needs two. {relay.more_channels}"
        )
    if elements > relay.channels and bench.setup != "cabled":
        raise InputError(
            f"{scenario.origin}: array.elements = {elements}: {relay} has {relay.channels} "
            'channels. Use fewer elements, or setup = "cabled", which carries them in turns.'
        )


def frame_layout(bench: BenchFile, scenario: Scenario, relay: Radio) -> FrameFormat:
    """The scenario's frame, shortened if need be until it fits the radios' buffers."""
    elements, table = scenario.array.elements, scenario.array.response
    h = channels(scenario, table.angles_deg if table else 0.0, scenario.receiver.distance_m)
    weakest_mw = np.sum(np.abs(h) ** 2, axis=1).min() * sounding_share_mw(scenario)
    sps = bench.samples_per_symbol
    frames = -(-elements // relay.channels) if bench.setup == "cabled" else 2
    buffer_symbols = relay.buffer_samples // (relay.channels * sps)
    # A higher SNR takes shorter blocks, at the price of the lock at the weakest angles.
    for snr in max(weakest_mw / scenario.power.noise_mw, 1e-3) * 2.0 ** np.arange(16):
        shortest = FrameFormat.choose(elements, sps, snr, bits=1)
        room_symbols = (buffer_symbols - spare_symbols(shortest)) // frames
        if shortest.symbols <= room_symbols:
            bits = scenario.waveform.constellation.bits_per_symbol
            layout = FrameFormat.choose(elements, sps, snr, bits_per_symbol=bits)
            spare_slots = min(0, (room_symbols - layout.symbols) // layout.slot_symbols)
            return replace(layout, slots=layout.slots + spare_slots)
    raise InputError(
        f"{scenario.origin}: array.elements = {elements}: the shortest frame does not fit a "
        "radio's buffer of 16 MiB. Use fewer elements, or fewer samples_per_symbol."
    )


def brief_layout(bench: BenchFile, layout: FrameFormat) -> FrameFormat:
    """A short frame for soundings alone, of a length that transforms fast."""
    slot_s = layout.slot_symbols * layout.samples_per_symbol / bench.sample_rate_hz
    fewest = max(_FEWEST_SLOTS, math.ceil(_BRIEF_S / slot_s))
    choices = (replace(layout, slots=slots) for slots in range(fewest, layout.slots))
    return next((c for c in choices if fft.next_fast_len(c.samples) == c.samples), layout)
