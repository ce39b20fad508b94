"""Any samples through the calibrated array, as the payload of frames.

Each sample rides as one symbol. The pulse and its matched filter together pass every sequence
unchanged, so the samples may have any bandwidth, and the frame's soundings align the answer.
"""

import numpy as np

from dmrelay._bench.hardware.rig import Rig
from dmrelay._bench.hardware.sounding import expected_gains
from dmrelay._phy.pulse import shape
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import Samples

_LARGEST_PEAK = 0.5  # of the DACs' full scale, which leaves room for the pulses' overshoot


def to_dac(rig: Rig, samples: Samples) -> float:
    """The factor that gives the strongest element the bench's back-off, and clips no peak."""
    powers = np.abs(samples.astype(complex)) ** 2
    rms, peak = powers.mean(axis=0).max() ** 0.5, powers.max() ** 0.5
    return float(1 / max(rms / rig.amplitude, peak / _LARGEST_PEAK, 1e-9))


def carry_burst(rig: Rig, samples: Samples, scenario: Scenario) -> list[Samples | None]:
    """What each probe hears of at most one payload of samples, in the phase of the model."""
    fits_brief = len(samples) <= rig.brief_layout.payload_symbols
    layout = rig.brief_layout if fits_brief else rig.layout
    frame = layout.sounding(layout.elements * rig.amplitude**2)
    payload = layout.blocks(frame)[:, 2:]
    # Repeats fill the payload, so that every slot is as loud as the others.
    payload[:] = np.resize(samples, payload.shape)
    answers: list[Samples | None] = []
    captures = rig.send(shape(frame, layout.samples_per_symbol), layout)
    for angle_deg, capture in zip(rig.reached_deg, captures, strict=True):
        if heard := capture.reception:
            phase_rad = np.angle(np.vdot(expected_gains(scenario, angle_deg), heard.sounded))
            answers.append(heard.payload.ravel()[: len(samples)] * complex(np.exp(-1j * phase_rad)))
        else:
            answers.append(None)
    return answers
