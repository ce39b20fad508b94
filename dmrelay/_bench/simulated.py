"""The simulated array, its probes, and the bench made of them."""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import JsonValue

from dmrelay._array import channels
from dmrelay._bench.impairments import Oscillator, SampleClock, distort, element_matrix
from dmrelay._bench.interface import Origin
from dmrelay._model import Model
from dmrelay._scenario import Scenario
from dmrelay._units import ComplexArray, Samples
from dmrelay._waveform import source
from dmrelay._waveform.frame import Layout
from dmrelay._waveform.linear import product
from dmrelay._waveform.randomness import Keystream
from dmrelay._waveform.relay import sounding_power_mw


class SimulatedArray:
    """The scenario's antennas and second hop, with its impairments. `seed` fixes their errors."""

    def __init__(self, scenario: Scenario, samples_per_symbol: int, seed: int) -> None:
        self.scenario = scenario
        self.samples_per_symbol = samples_per_symbol
        draws = Keystream.seeded(seed, "elements")
        self._faults = element_matrix(scenario.impairments, scenario.array.elements, draws)

    def amplify(self, waveform: Samples) -> Samples:
        """The converters' and amplifiers' output, shape (samples, N), for all probes to hear."""
        share_mw = self.scenario.power.relay_mw / self.scenario.array.elements
        return distort(waveform, self.scenario.impairments, share_mw)

    def gains(self, angle_deg: float) -> ComplexArray:
        """From each amplifier to a probe at the receiver's distance, shape (1, N)."""
        h = channels(self.scenario, angle_deg, self.scenario.receiver.distance_m)
        return h.conj() @ self._faults


class SimulatedProbe:
    """One antenna with a clock of its own. It may be fed in pieces, and moved between them."""

    def __init__(self, array: SimulatedArray, angle_deg: float, noise: Keystream) -> None:
        self.angle_deg = angle_deg
        self._array, self._noise = array, noise
        impairments = array.scenario.impairments
        self._clock = SampleClock(impairments, array.samples_per_symbol)
        self._oscillator = Oscillator(impairments, array.samples_per_symbol)

    def hear(self, amplified: Samples, *, flush: bool = False) -> Samples:
        """The next samples at the probe. `flush` adds those that its delay still holds back."""
        arriving = product(amplified, self._array.gains(self.angle_deg)).ravel()
        if flush and self._clock.latency_samples:
            arriving = np.pad(arriving, (0, self._clock.latency_samples))
        heard = self._oscillator(self._clock(arriving), self._noise)
        noise_mw = self._array.scenario.power.noise_mw * self._array.samples_per_symbol
        heard += self._noise.gaussian(len(heard), power=noise_mw)
        return heard


def simulated_layout(model: Model, angles_deg: Sequence[float], samples_per_symbol: int) -> Layout:
    """A frame on which a probe locks at the weakest of these angles."""
    scenario, elements = model.scenario, model.scenario.array.elements
    h = channels(scenario, angles_deg, scenario.receiver.distance_m)
    weakest_mw = np.sum(np.abs(h) ** 2, axis=1).min() * sounding_power_mw(model) / elements
    return Layout.choose(elements, samples_per_symbol, weakest_mw / scenario.power.noise_mw)


class SimulatedBench:
    """A `Bench` on the simulated array, with several probes that hear the same frames."""

    origin: Origin = "simulation"
    probes = 8
    sample_rate_hz = 1e6
    tolerance_db = 0.15

    def __init__(
        self, model: Model, angles_deg: Sequence[float], samples_per_symbol: int, seed: int
    ) -> None:
        self._array = SimulatedArray(model.scenario, samples_per_symbol, seed)
        self.layout = simulated_layout(model, angles_deg, samples_per_symbol)
        self._angles_deg: Sequence[float] = ()
        self._amplified = np.zeros((0, self.layout.elements), np.complex64)

    def point(self, angles_deg: Sequence[float]) -> Sequence[float]:
        self._angles_deg = angles_deg
        return angles_deg

    def first_hop(self, symbols: Samples, noise: Keystream) -> Samples:
        return source.first_hop(self._array.scenario, symbols, noise)

    def transmit(self, waveform: Samples) -> None:
        self._amplified = self._array.amplify(waveform)

    def listen(self, probe: int, noise: Keystream) -> Samples:
        listener = SimulatedProbe(self._array, self._angles_deg[probe], noise)
        return listener.hear(self._amplified, flush=True)

    def finish(self) -> Sequence[str]:
        return ()

    def record(self) -> Mapping[str, JsonValue]:
        return {"setup": "Both hops and the array were simulated; no radio took part."}
