"""The simulated array, its probes, and the bench made of them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np
from pydantic import JsonValue

from dmrelay._bench.interface import Origin
from dmrelay._bench.workers import BATCH_PROBES, open_workers
from dmrelay._errors import InputError
from dmrelay._model.channels import probe_gains, within_response
from dmrelay._model.draws import ChannelDraw
from dmrelay._model.impairments import Oscillator, SampleClock, distort
from dmrelay._model.model import Model
from dmrelay._phy.frame import FRAME_BITS, FrameFormat
from dmrelay._phy.linear import product
from dmrelay._phy.pulse import shape
from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import Capture, Reception, receive_each
from dmrelay._relay import source
from dmrelay._relay.relay import sounding_share_mw
from dmrelay._scenario.nodes import Eavesdropper
from dmrelay._scenario.places import Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, Samples, wrap_deg

_FRAME_VALUES, _MOST_FRAME_VALUES = 1 << 22, 1 << 27  # samples times elements: aim, and limit
_DRIFT_BITS = 8  # how far a clock error may move a frame's end, which the receiver can follow
_SWEEP_FRAME_BITS = 200_000  # long frames spread the cost of finding them


class SimulatedArray:
    """The scenario's antennas and second hop, with its impairments and room, as `seed` has them."""

    def __init__(self, scenario: Scenario, samples_per_symbol: int, seed: int) -> None:
        self.scenario = scenario
        self.samples_per_symbol = samples_per_symbol
        draw = ChannelDraw(scenario, seed)
        self._draw = draw

    def gains(self, angles_deg: Sequence[float] | float) -> ComplexArray:
        return self._draw.gains(Places.on_arc(angles_deg, self.scenario.probe_distance_m))

    def antennas(self, angles_deg: Sequence[float]) -> ComplexArray:
        return self._draw.antenna_gains(Places.on_arc(angles_deg, self.scenario.probe_distance_m))

    def amplify(self, waveform: Samples) -> Samples:
        """The converters' and amplifiers' output, shape (samples, N), for all probes to hear."""
        share_mw = self.scenario.power.relay_mw / self.scenario.array.elements
        return distort(waveform, self.scenario.impairments, share_mw)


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
        return self.sample(product(amplified, self._array.gains(self.angle_deg)).ravel(), flush)

    def sample(self, arriving: Samples, flush: bool) -> Samples:
        """Put the probe's own clock, oscillator and noise on the field at its antenna."""
        if flush and self._clock.latency_samples:
            arriving = np.pad(arriving, (0, self._clock.latency_samples))
        heard = self._oscillator(self._clock(arriving), self._noise)
        noise_mw = self._array.scenario.power.noise_mw * self._array.samples_per_symbol
        noisy = self._noise.gaussian(len(heard), power=noise_mw)
        noisy += heard
        return noisy


def simulated_layout(
    model: Model, angles_deg: Sequence[float], samples_per_symbol: int, bits: int = FRAME_BITS
) -> FrameFormat:
    """A frame of up to about `bits` bits, on which a probe locks at the weakest of these angles."""
    scenario = model.scenario
    return _layout_for(scenario, probe_gains(scenario, angles_deg), samples_per_symbol, bits)


def _layout_for(
    scenario: Scenario, gains: ComplexArray, samples_per_symbol: int, bits: int
) -> FrameFormat:
    elements, bits_per_symbol = (
        scenario.array.elements,
        scenario.waveform.constellation.bits_per_symbol,
    )
    weakest_mw = np.sum(np.abs(gains) ** 2, axis=1).min() * sounding_share_mw(scenario)
    clock_error = max(abs(scenario.impairments.clock_offset_ppm), 1) * 1e-6
    most_bits = min(_FRAME_VALUES / (elements * samples_per_symbol), _DRIFT_BITS / clock_error)
    sounding_snr = weakest_mw / scenario.power.noise_mw
    bits = min(bits, int(most_bits * bits_per_symbol / 2))
    layout = FrameFormat.choose(elements, samples_per_symbol, sounding_snr, bits, bits_per_symbol)
    if layout.samples * elements > _MOST_FRAME_VALUES:
        raise InputError(
            f"{scenario.origin}: a frame for {elements} elements at {samples_per_symbol} samples "
            "a symbol is larger than 1 GiB. Take fewer samples a symbol."
        )
    return layout


class SimulatedBench:
    """A `Bench` on the simulated array, with several probes that hear the same frames."""

    origin: Origin = "simulation"
    radiates = repeats_frames = False
    pipelined = variable_frame_length = simultaneous_probes = True
    fixed_angles_deg = None
    resent_frames = port_swaps = 0
    probes = 16
    sample_rate_hz = 1e6
    tolerance_db = 0.15
    frequency_hz = None
    angle_error_deg = angle_step_deg = 0.0

    def __init__(
        self,
        model: Model,
        angles_deg: Sequence[float],
        samples_per_symbol: int,
        seed: int,
        layout: FrameFormat | None = None,
    ) -> None:
        """With no `layout`, one is chosen on which probes lock at these angles and the nodes."""
        self._scenario, self._seed = model.scenario, seed
        self._array = SimulatedArray(model.scenario, samples_per_symbol, seed)
        gains = np.vstack([self._array.antennas(angles_deg), *self._at_the_nodes()])
        self.layout = layout or _layout_for(
            model.scenario, gains, samples_per_symbol, _SWEEP_FRAME_BITS
        )
        self.probe_noise_mw = model.scenario.power.noise_mw
        self._angles_deg: Sequence[float] = ()

    def __getstate__(self) -> dict[str, object]:
        """A copy for a worker process leaves the last frame behind."""
        return {name: value for name, value in vars(self).items() if name != "_fields"}

    @property
    def lost_probes(self) -> Mapping[float, str]:
        return {}

    def load(self, model: Model) -> None:
        self._scenario = model.scenario

    def reaches(self, angle_deg: float) -> bool:
        reached_deg = within_response(self._array.scenario, angle_deg)
        return abs(wrap_deg(reached_deg - angle_deg)) < 1e-6

    def move_probes(self, angles_deg: Sequence[float]) -> Sequence[float]:
        self._angles_deg = angles_deg
        return angles_deg

    def sound(self) -> Sequence[ComplexArray | None]:
        layout, share_mw = self.layout, sounding_share_mw(self._array.scenario)
        self.transmit(shape(layout.sounding(layout.elements * share_mw), layout.samples_per_symbol))
        with (
            open_workers() as workers,
            workers.batches(self._sound, range(len(self._angles_deg))) as receptions,
        ):
            pass
        return [found.sounded / share_mw**0.5 if found else None for found in receptions]

    def first_hop(self, symbols: Samples, noise: Keystream) -> Samples:
        return source.first_hop(self._scenario, symbols, noise)

    def transmit(self, waveform: Samples) -> None:
        gains = self._array.gains(self._angles_deg).astype(np.complex64)
        amplified = self._array.amplify(waveform).T
        # The fields are formed a batch at a time, on the thread that first listens to one of them.
        self._fields = lru_cache(2)(lambda n: gains[n * BATCH_PROBES :][:BATCH_PROBES] @ amplified)

    def capture(self, probe: int, noise: Keystream, path_gain: float = 1.0) -> Capture:
        antenna = SimulatedProbe(self._array, self._angles_deg[probe], noise)
        arriving = self._fields(probe // BATCH_PROBES)[probe % BATCH_PROBES]
        return Capture(
            antenna.sample(arriving if path_gain == 1 else arriving * path_gain**0.5, True)
        )

    def noise_mw(self, probe: int, path_gain: float = 1.0) -> float:
        return self.probe_noise_mw

    def check_drift(self) -> Sequence[str]:
        return ()

    def metadata(self) -> Mapping[str, JsonValue]:
        room = ", in the scenario's room" if self._array.scenario.room.sizes else ""
        setup = f"Both hops and the array were simulated{room}; no radio took part."
        if self._array.scenario.fading:
            setup += f" The figures are for the one fading draw of seed {self._seed}, not a mean."
        return {"setup": setup}

    def _sound(self, probes: Sequence[int]) -> list[Reception | None]:
        names = (str(self._angles_deg[probe]) for probe in probes)
        noises = (Keystream.seeded(self._seed, "sounding", name) for name in names)
        return receive_each(list(map(self.capture, probes, noises)), self.layout)

    def _at_the_nodes(self) -> Iterator[ComplexArray]:
        scenario, gain = self._scenario, self._scenario.path_loss.gain
        for node in filter(None, [scenario.receiver, scenario.harvester, *scenario.eavesdroppers]):
            reach_deg = node.max_error_deg if isinstance(node, Eavesdropper) else 0.0
            gains = self._array.antennas(node.angle_deg + reach_deg * np.linspace(-1, 1, 5))
            yield gains * np.sqrt(gain(node.distance_m) / gain(scenario.probe_distance_m))
