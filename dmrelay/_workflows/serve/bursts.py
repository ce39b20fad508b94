"""Any samples through a bench of radios, as the payload of frames.

Each sample rides as one symbol. The pulse and its matched filter together pass every sequence
unchanged, so the samples may have any bandwidth, and the frame's soundings align the answer.
"""

from collections.abc import Sequence

import numpy as np

from dmrelay._bench.interface import Bench
from dmrelay._errors import DeviceError
from dmrelay._model.channels import channel_of
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.pulse import shape
from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import receive_each
from dmrelay._relay.relay import sounding_share_mw
from dmrelay._scenario.places import Place, Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import Samples

_LEAST_SOUNDING_SNR = 10.0  # over a radio's own noise, for a sure lock and a steady phase
_LARGEST_PEAK = 0.9  # of the DACs' full scale, which leaves room for the calibration's filter


class Bursts:
    """Messages in sqrt(mW), to probes that hear the same frames.

    A message radiates at its own level, unless that exceeds an element's share of the relay's
    power or would clip. Its answer is aligned with it, as long, and as the model would give it.
    """

    def __init__(
        self,
        bench: Bench,
        scenario: Scenario,
        places: Sequence[Place],
        noise: Keystream,
        samples_per_symbol: int,
    ) -> None:
        self._bench = bench
        self._places = places
        self._noise = noise
        self._noise_mw = bench.facts.probe_noise_mw * samples_per_symbol
        self._gains = channel_of(scenario).gains(Places.of(places))
        self._share_mw = sounding_share_mw(scenario)
        weakest_gain = max(np.sum(np.abs(self._gains) ** 2, axis=1).min(), 1e-300)
        self._least_sounding_mw = _LEAST_SOUNDING_SNR * bench.facts.own_noise_mw / weakest_gain

    def __call__(self, samples: Samples) -> Samples:
        """From shape (count, N) to (count, places)."""
        answers = np.zeros((len(samples), len(self._places)), np.complex64)
        step = self._bench.facts.layout.payload_symbols
        for first in range(0, len(samples), step):
            piece = slice(first, first + step)
            self._carry(samples[piece], answers[piece])
        return answers

    def _carry(self, samples: Samples, answers: Samples) -> None:
        facts = self._bench.facts
        fits_brief = len(samples) <= facts.brief_layout.payload_symbols
        layout = facts.brief_layout if fits_brief else facts.layout
        waveform, scale = self._frame(samples, layout)
        playback = self._bench.play(waveform, self._places)
        for index, gains in enumerate(self._gains):
            heard = playback.capture(index, self._noise, 1 / scale**2)
            [reception] = receive_each([heard.own or heard.capture], layout)
            if reception is None:  # zeros in its place would pass for a perfect null
                raise DeviceError(
                    f"the probe at {heard.reported_angle_deg:g} degrees did not find the burst. "
                    "Check its power, its antenna and its gain."
                )
            phase_rad = np.angle(np.vdot(gains, reception.sounded))
            added_mw = max(self._noise_mw - heard.own_noise_mw, 0.0)
            answers[:, index] = reception.payload.ravel()[: len(samples)] * np.exp(-1j * phase_rad)
            answers[:, index] += self._noise.gaussian(len(samples), power=added_mw)

    def _frame(self, samples: Samples, layout: FrameFormat) -> tuple[Samples, float]:
        """The waveform, and the factor of at most 1 by which it holds the samples."""
        strongest_mw = float(np.mean(np.abs(samples.astype(complex)) ** 2, axis=0).max())
        scale = (self._share_mw / max(strongest_mw, self._share_mw)) ** 0.5
        sounding_mw = min(max(strongest_mw, self._least_sounding_mw), self._share_mw)
        frame = layout.sounding(layout.elements * sounding_mw)
        payload = layout.blocks(frame)[:, 2:]
        # Repeats fill the payload, so that every slot is as loud as the others.
        payload[:] = np.resize(samples * scale, payload.shape)
        waveform = shape(frame, layout.samples_per_symbol)
        largest = _LARGEST_PEAK * self._bench.facts.full_scale_mw**0.5
        headroom = min(largest / float(np.abs(waveform).max()), 1.0)
        return waveform * headroom, scale * headroom
