"""Fitting a scenario to a bench before anything is sent: channels, frames, calibration angle."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from dmrelay._bench.drivers.ad936x import Ad936x
from dmrelay._bench.drivers.interface import Transmitter
from dmrelay._bench.hardware.bench_file import BenchFile
from dmrelay._bench.hardware.capture import spare_symbols
from dmrelay._bench.hardware.wiring import telling_angle_deg
from dmrelay._errors import DeviceError, InputError
from dmrelay._model.channels import channels
from dmrelay._phy.frame import FRAME_BITS, FrameFormat
from dmrelay._relay.relay import sounding_share_mw
from dmrelay._scenario.scenario import Scenario, load_scenario
from dmrelay._units import to_db

_IDEAL = {"array.response": None, "array.pattern": "isotropic"}
_USUAL_SOUNDINGS = 16
_WEAKEST_EXPECTED_DB = -30.0
_BRIEF_S, _FEWEST_SLOTS = 3e-3, 8  # a third stays calm under the longest burst of Wi-Fi


def default_scenario(bench: BenchFile, outputs: int) -> Scenario:
    """The paper's scenario with one element an output, and a receiver where a probe stands."""
    paper = load_scenario()
    fitted: dict[str, float] = (
        {} if bench.setup == "cabled" else {"array.elements": max(outputs, 2)}
    )
    if bench.fixed_angles_deg and not bench.probe_at(paper.receiver.angle_deg):
        fitted["receiver.angle_deg"] = bench.fixed_angles_deg[0]
    return paper.with_values(fitted)


def sounded_array(bench: BenchFile, scenario: Scenario) -> Scenario:
    """Cables are sounded as an ideal array, as a measured one may have no gain to sound with."""
    return scenario.with_values(_IDEAL) if bench.setup == "cabled" else scenario


def calibration_angle_deg(bench: BenchFile, scenario: Scenario) -> float:
    angle_deg = bench.calibration_angle_deg
    angle_deg = scenario.receiver.angle_deg if angle_deg is None else angle_deg
    key = f"{bench.origin}: calibration_angle_deg = {angle_deg:g}"
    if bench.fixed_probes:
        if not (role := bench.probe_at(angle_deg)):
            raise InputError(
                f"{bench.origin}: no probe stands at {angle_deg:g} degrees, where the array is "
                "calibrated. Give one [[probe]] the angle of the scenario's receiver, or of "
                "calibration_angle_deg if you set that."
            )
        angle_deg = bench.fixed_probes[role]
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


def require_channels(bench: BenchFile, scenario: Scenario, relay: Transmitter) -> None:
    elements = scenario.array.elements
    if relay.channels == 1 < elements:
        raise DeviceError(
            f"{relay} has one channel (1r1t), and an array needs two. {relay.more_channels}"
        )
    if elements > relay.channels and bench.setup != "cabled":
        raise InputError(
            f"{scenario.origin}: array.elements = {elements}: {relay} has {relay.channels} "
            'channels. Use fewer elements, more Plutos as [[relay]] tables, or setup = "cabled", '
            "which carries the elements in turns."
        )


def frame_layout(
    bench: BenchFile, scenario: Scenario, outputs: int, buffer_samples: int
) -> FrameFormat:
    """The scenario's frame, shortened if need be until it fits the radios' buffers."""
    elements, table = scenario.array.elements, scenario.array.response
    h = channels(scenario, table.angles_deg if table else 0.0, scenario.receiver.distance_m)
    weakest_mw = np.sum(np.abs(h) ** 2, axis=1).min() * sounding_share_mw(scenario)
    sps = bench.samples_per_symbol
    frames = -(-elements // outputs) if bench.setup == "cabled" else 2
    buffer_symbols = buffer_samples // (outputs * sps)
    # A higher SNR takes shorter blocks, at the price of the lock at the weakest angles.
    for snr in max(weakest_mw / scenario.power.noise_mw, 1e-3) * 2.0 ** np.arange(16):
        shortest = FrameFormat.choose(elements, sps, snr, bits=1)
        room_symbols = (buffer_symbols - spare_symbols(shortest)) // frames
        if shortest.symbols <= room_symbols:
            bits = scenario.waveform.constellation.bits_per_symbol
            layout = FrameFormat.choose(elements, sps, snr, FRAME_BITS, bits)
            spare_slots = min(0, (room_symbols - layout.symbols) // layout.slot_symbols)
            return replace(layout, slots=layout.slots + spare_slots)
    raise InputError(
        f"{scenario.origin}: array.elements = {elements}: the shortest frame does not fit a "
        "radio's buffer of 16 MiB. Use fewer elements, or fewer samples_per_symbol."
    )


def brief_layout(bench: BenchFile, layout: FrameFormat) -> FrameFormat:
    """A short frame for soundings alone, of a length that transforms fast."""
    if len(bench.relays) > 1:  # the boards' gates open once a frame, and all frames are alike
        return layout
    slot_s = layout.slot_symbols * layout.samples_per_symbol / bench.sample_rate_hz
    fewest = max(_FEWEST_SLOTS, math.ceil(_BRIEF_S / slot_s))
    choices = (replace(layout, slots=slots) for slots in range(fewest, layout.slots))
    return next((c for c in choices if fft.next_fast_len(c.samples) == c.samples), layout)


def expected_start(bench: BenchFile, scenario: Scenario) -> tuple[list[float], int, FrameFormat]:
    """What opening a healthy bench takes, found without a radio.

    Returns the angles that it visits, in order, about how many soundings it sends there, and the
    frame that the bench will carry.
    """
    array, elements = sounded_array(bench, scenario), scenario.array.elements
    angles_deg = [calibration_angle_deg(bench, array)]
    if bench.positioner and elements > 1:
        angles_deg.append(telling_angle_deg(array, angles_deg[0], lambda angle_deg: True))
    boards = len(bench.relays)
    outputs = 2 if bench.setup == "cabled" else max(elements, 2 * boards)
    layout = frame_layout(bench, scenario, outputs, boards * Ad936x.buffer_samples)
    return angles_deg, _USUAL_SOUNDINGS, layout
