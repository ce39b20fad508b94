"""From the relay's outputs to a probe at an angle: through the air, or through cables."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from dmrelay._array.channels import channels
from dmrelay._errors import DeviceError, InputError
from dmrelay._radio.interface import Radio
from dmrelay._radio.positioner import Turn
from dmrelay._scenario import Scenario
from dmrelay._units import Samples
from dmrelay._waveform.estimators import detect
from dmrelay._waveform.frame import GUARD_SYMBOLS, Layout
from dmrelay._waveform.linear import product
from dmrelay._waveform.pulse import shape
from dmrelay._waveform.receiver import receive

MARGIN_SYMBOLS = 32
"""Kept on each side of a frame, for the error of the listener's clock."""


def capture_frame(listener: Radio, layout: Layout, inputs: int = 1) -> Samples:
    """Exactly one turn of a frame that is repeating, so that no bit can be counted twice."""
    sps = layout.samples_per_symbol
    lead, length = MARGIN_SYMBOLS * sps, layout.samples + 2 * MARGIN_SYMBOLS * sps
    heard = listener.capture(layout.samples + length + lead, inputs)
    loudest = heard[lead + GUARD_SYMBOLS * sps :, _loudest(heard)]
    found = detect(loudest, layout.preamble, sps, places=layout.symbols + MARGIN_SYMBOLS // 2)
    return heard[int(found.start_samples) :][:length]


class OverTheAir:
    """The array radiates, and a probe radio listens from wherever the positioner puts it."""

    probes = 1
    angle_error_deg = 0.0

    def __init__(self, relay: Radio, probe: Radio, turn: Turn, layout: Layout) -> None:
        self.relay, self.listener, self._turn, self._layout = relay, probe, turn, layout

    def reaches(self, angle_deg: float) -> bool:
        return True

    def point(self, angles_deg: Sequence[float]) -> list[float]:
        return [self._turn(angles_deg[0])]

    def carry(self, waveform: Samples) -> None:
        with self.relay.sending(waveform):
            self._heard = capture_frame(self.listener, self._layout).ravel()

    def heard(self, probe: int) -> Samples:
        return self._heard

    def noise_gain(self, probe: int) -> float:
        return 1.0


class Cabled:
    """Each output is looped to its own input, and the angle is formed from what was received.

    Elements take turns on the channels. All turns follow each other in one buffer and one capture,
    on one clock, so a single shift by whole samples aligns them, and no phase or gain is fitted.
    """

    probes = 8
    angle_error_deg = 0.0

    def __init__(self, relay: Radio, scenario: Scenario, layout: Layout) -> None:
        self.relay = self.listener = relay
        self._scenario, self._layout = scenario, layout
        self._lanes = min(relay.channels, layout.elements)
        self.turns = -(-layout.elements // self._lanes)
        sounding = self._in_turns(shape(layout.sounding(1.0), layout.samples_per_symbol))
        self._matched = fft.fft(sounding.T).conj()

    def reaches(self, angle_deg: float) -> bool:
        try:
            channels(self._scenario, angle_deg, 1.0)
        except InputError:
            return False
        return True

    def point(self, angles_deg: Sequence[float], scenario: Scenario | None = None) -> list[float]:
        """Form these angles from now on, for the array of `scenario` if one is given."""
        scenario = scenario or self._scenario
        h = channels(scenario, angles_deg, scenario.receiver.distance_m)
        self._gains = h.conj() / scenario.path_loss.gain(scenario.receiver.distance_m) ** 0.5
        return list(angles_deg)

    def carry(self, waveform: Samples) -> None:
        sent = self._in_turns(waveform)
        with self.relay.sending(sent):
            heard = self.relay.capture(len(sent), self._lanes)
        matches = np.abs(fft.ifft(fft.fft(heard[:, _loudest(heard)]) * self._matched))
        aligned = np.roll(heard, -int(matches.max(axis=0).argmax()), axis=0)
        side_by_side = np.hstack(np.split(aligned, self.turns))
        self._elements = np.ascontiguousarray(side_by_side[:, : self._layout.elements])

    def heard(self, probe: int) -> Samples:
        return product(self._elements, self._gains[[probe]]).ravel()

    def noise_gain(self, probe: int) -> float:
        """The inputs' noise is weighted as the signals are. On an ideal array this is 1."""
        return float(np.sum(np.abs(self._gains[probe]) ** 2))

    def check_loops(self) -> None:
        """Refuse crossed cables, from the last frame. Each input must hear its own output."""
        for lane in range(self._lanes):
            reception = receive(self._elements[:, lane], self._layout)
            if reception and (source := int(np.abs(reception.sounded).argmax())) != lane:
                out, into = self.relay.port(source), self.relay.port(lane, "RX")
                raise DeviceError(
                    f"the cables are swapped: {into} hears {out}. Loop each output to the input "
                    "of the same number."
                )

    def _in_turns(self, waveform: Samples) -> Samples:
        spare = self.turns * self._lanes - waveform.shape[1]
        return np.vstack(np.hsplit(np.pad(waveform, ((0, 0), (0, spare))), self.turns))


def _loudest(samples: Samples) -> int:
    return int(np.argmax([np.vdot(column, column).real for column in samples.T]))
