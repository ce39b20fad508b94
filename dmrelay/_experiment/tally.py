"""One angle's way from captures to a result, for a sweep and for its replay."""

import numpy as np

from dmrelay._array.channels import within_response
from dmrelay._experiment.point import Point, Signal, as_parts
from dmrelay._experiment.settings import SweepSettings
from dmrelay._model import Model
from dmrelay._units import Bits, Samples
from dmrelay._waveform.count import Counter
from dmrelay._waveform.frame import Layout
from dmrelay._waveform.randomness import Keystream
from dmrelay._waveform.receiver import receive
from dmrelay._waveform.relay import sounding_share_mw

_LOSSES_IN_A_ROW = 3


def frame_bits(seed: int, group: int, frame: int, layout: Layout) -> Bits:
    """The message of one frame to one group of angles. No two frames carry the same."""
    return Keystream.seeded(seed, "bits", group, frame).bits(layout.bits)


class Tally:
    """Takes captures until the angle has its bits or its errors, or has lost its lock."""

    def __init__(self, layout: Layout, settings: SweepSettings) -> None:
        self.counter = Counter()
        self._layout, self._settings = layout, settings
        self._lost_frames = self._losses_in_a_row = 0
        self._carrier_symbol_rates = self._clock_error = 0.0

    def add(self, capture: Samples, sent: Bits) -> None:
        reception = receive(capture, self._layout)
        if reception is None:
            self._lost_frames += 1
            self._losses_in_a_row += 1
            return
        self._losses_in_a_row = 0
        self._carrier_symbol_rates = reception.timing.carrier_symbol_rates
        self._clock_error = reception.timing.clock_error
        self.counter.add(reception, sent, self._settings.bits - self.counter.bits)

    @property
    def done(self) -> bool:
        return (
            self._losses_in_a_row >= _LOSSES_IN_A_ROW
            or self.counter.bits >= self._settings.bits
            or self.counter.errors >= (self._settings.stop_errors or np.inf)
        )

    def point(
        self, model: Model, probe_noise_mw: float, angle_deg: float, reported_angle_deg: float
    ) -> Point:
        powers = model.powers_at(within_response(model.scenario, reported_angle_deg))
        return Point(
            angle_deg=angle_deg,
            reported_angle_deg=reported_angle_deg,
            bits=self.counter.bits,
            errors=self.counter.errors,
            lost_frames=self._lost_frames,
            sinr_model=float(powers.sinr(probe_noise_mw)[0]),
            signal=None if self._losses_in_a_row else self._signal(model),
        )

    def _signal(self, model: Model) -> Signal:
        counter = self.counter
        gains = counter.sounded / np.sqrt(sounding_share_mw(model.scenario))
        return Signal(
            sinr=counter.sinr,
            sinr_sounded=float(model.powers(gains.conj()[None]).sinr(counter.noise_power)[0]),
            symbols=counter.symbols,
            pilot_error_power=counter.pilot_error_power,
            carrier_offset_symbol_rates=self._carrier_symbol_rates,
            clock_offset_ppm=self._clock_error * 1e6,
            gains=as_parts(gains),
            constellation=as_parts(counter.constellation.astype(complex).round(3)),
        )
