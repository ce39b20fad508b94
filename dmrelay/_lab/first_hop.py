"""The first hop on the air: a source radio sends, and the relay captures it on every element."""

from dataclasses import replace

import numpy as np

from dmrelay._array.channels import channel
from dmrelay._errors import DeviceError
from dmrelay._lab.second_hop import capture_frame
from dmrelay._radio.interface import Radio
from dmrelay._scenario import Scenario
from dmrelay._units import Samples, to_db
from dmrelay._waveform.frame import Layout
from dmrelay._waveform.pulse import shape
from dmrelay._waveform.randomness import Keystream
from dmrelay._waveform.receiver import Reception, receive


class MeasuredFirstHop:
    """Each element's capture is scaled from its sounded gain to the scenario's, frame by frame.

    That matches W to the first hop as it is: the relay applies W diag(nominal / sounded). Nothing
    is decided on the way, so the noise that the relay received is forwarded.
    """

    def __init__(
        self, source: Radio, relay: Radio, scenario: Scenario, layout: Layout, amplitude: float
    ) -> None:
        self._source, self._relay, self._amplitude = source, relay, amplitude
        self._layout = replace(layout, elements=1)
        self.match(scenario)
        self.margin_db = np.inf
        """By how much the noisiest element so far was quieter than the scenario's."""

    def match(self, scenario: Scenario) -> None:
        """Deliver this scenario's first hop from now on."""
        self._nominal = np.sqrt(scenario.power.source_mw) * channel(scenario, scenario.source)
        self._noise_mw = scenario.power.noise_mw

    def __call__(self, symbols: Samples, noise: Keystream) -> Samples:
        """y for the source's symbols, shape (symbols, N), with the scenario's noise power."""
        layout, elements = self._layout, len(self._nominal)
        frame = layout.sounding(1.0)
        layout.blocks(frame)[:, 1:] = symbols.reshape(layout.slots, -1, layout.block, 1)
        with self._source.sending(shape(frame, layout.samples_per_symbol) * self._amplitude):
            captured = capture_frame(self._relay, layout, elements)

        received = noise.gaussian(len(symbols), elements)
        for element, nominal in enumerate(self._nominal):
            reception = self._lock(captured, element)
            match = complex(nominal / reception.sounded[0])
            own_noise_mw = reception.noise_power * abs(match) ** 2
            self._check_noise(own_noise_mw, element)
            received[:, element] *= (self._noise_mw - own_noise_mw) ** 0.5
            received[:, element] += match * reception.blocks[:, 1:].ravel()
        return received

    def _lock(self, captured: Samples, element: int) -> Reception:
        if reception := receive(captured[:, element], self._layout):
            return reception
        raise DeviceError(
            f"element {element} hears no frame from {self._source}. Check the source's antenna and "
            f"the relay's {self._relay.port(element, 'RX')}, or raise source.tx_gain_db."
        )

    def _check_noise(self, own_noise_mw: float, element: int) -> None:
        self.margin_db = min(self.margin_db, to_db(self._noise_mw) - to_db(own_noise_mw))
        if self.margin_db < 0:
            raise DeviceError(
                f"the first hop is too noisy for the scenario by {-self.margin_db:.1f} dB at "
                f"element {element}. Raise source.tx_gain_db or relay.rx_gain_db, or the "
                "scenario's power.noise_dbm."
            )
