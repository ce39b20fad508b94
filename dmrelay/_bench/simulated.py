"""The simulated bench, and a simulated probe."""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import JsonValue

from dmrelay._bench.interface import (
    BenchFacts,
    Faults,
    Playback,
    ProbeCapture,
    SoundedPlace,
    has_channel,
)
from dmrelay._bench.workers import BATCH_PROBES, in_batches, open_threads
from dmrelay._errors import InputError
from dmrelay._model.impairments import Oscillator, SampleClock, distort
from dmrelay._model.model import Model
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.pulse import shape
from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import Capture, Reception, receive_each
from dmrelay._relay import source
from dmrelay._relay.relay import sounding_share_mw
from dmrelay._scenario.places import Channel, Place, Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, Samples

# A frame's samples times its elements: the aim, and the limit of 1 GiB.
_FRAME_VALUES = 1 << 22
_MOST_FRAME_VALUES = 1 << 27
_DRIFT_SYMBOLS = 4  # how far a clock error may move a frame's end, which the receiver can follow
_SWEEP_FRAME_BITS = 200_000  # long frames spread the cost of finding them
_TOLERANCE_DB = 0.15  # the receiver's own loss
_PROBES = 8 * BATCH_PROBES  # they share the making of a frame, and the threads seldom wait


def amplified(scenario: Scenario, waveform: Samples) -> Samples:
    """The converters' and amplifiers' output, shape (samples, N), for all probes to hear."""
    share_mw = scenario.power.relay_mw / scenario.array.elements
    return distort(waveform, scenario.impairments, share_mw)


class SimulatedProbe:
    """One receiver with a clock, an oscillator and noise of its own. It may be fed in pieces."""

    def __init__(self, scenario: Scenario, samples_per_symbol: int, noise: Keystream) -> None:
        self._noise = noise
        self._noise_mw = scenario.power.noise_mw * samples_per_symbol
        self._clock = SampleClock(scenario.impairments, samples_per_symbol)
        self._oscillator = Oscillator(scenario.impairments, samples_per_symbol)

    def sample(self, field: Samples, *, flush: bool = False) -> Samples:
        """The next samples of the field at its antenna, which this may overwrite.

        `flush` adds the samples that the probe's delay still holds back.
        """
        if flush and self._clock.latency_samples:
            field = np.pad(field, (0, self._clock.latency_samples))
        heard = self._oscillator(self._clock(field), self._noise)
        heard += self._noise.gaussian(len(heard), power=self._noise_mw)
        return heard


def locking_layout(
    scenario: Scenario, gains: ComplexArray, samples_per_symbol: int, bits: int | None
) -> FrameFormat:
    """A frame of up to about `bits` bits, on which a probe locks with any row of these gains."""
    elements = scenario.array.elements
    bits_per_symbol = scenario.waveform.constellation.bits_per_symbol
    weakest_mw = np.sum(np.abs(gains) ** 2, axis=1).min() * sounding_share_mw(scenario)
    clock_error = max(abs(scenario.impairments.clock_offset_ppm), 1) * 1e-6
    most_symbols = min(
        _FRAME_VALUES / (2 * elements * samples_per_symbol), _DRIFT_SYMBOLS / clock_error
    )
    bits = min(bits or _SWEEP_FRAME_BITS, int(most_symbols * bits_per_symbol))
    sounding_snr = weakest_mw / scenario.power.noise_mw
    layout = FrameFormat.choose(elements, samples_per_symbol, sounding_snr, bits, bits_per_symbol)
    if layout.samples * elements > _MOST_FRAME_VALUES:
        raise InputError(
            f"{scenario.origin}: a frame for {elements} elements at {samples_per_symbol} samples "
            "a symbol is larger than 1 GiB. Take fewer samples a symbol."
        )
    return layout


class SimulatedBench:
    """A `Bench` on any channel, with the scenario's impairments. `seed` fixes its soundings."""

    def __init__(
        self, scenario: Scenario, channel: Channel, layout: FrameFormat, seed: int
    ) -> None:
        self._scenario = scenario
        self._loaded = scenario
        self._channel = channel
        self._seed = seed
        self.facts = BenchFacts(
            origin="simulation",
            setup="simulated",
            layout=layout,
            brief_layout=layout,
            probes=_PROBES,
            sample_rate_hz=1e6,
            tolerance_db=_TOLERANCE_DB,
            probe_noise_mw=scenario.power.noise_mw,
        )

    def load(self, model: Model) -> None:
        self._loaded = model.scenario

    def reaches(self, place: Place) -> bool:
        return has_channel(self._scenario, place)

    def first_hop(self, symbols: Samples, noise: Keystream) -> Samples:
        return source.first_hop(self._loaded, symbols, noise)

    def play(self, waveform: Samples, places: Sequence[Place]) -> Playback:
        gains = self._channel.gains(Places.of(places)).astype(np.complex64)
        sent = amplified(self._scenario, waveform).T
        fields: dict[int, Samples] = {}

        def capture(index: int, noise: Keystream, boost: float) -> ProbeCapture:
            if index not in fields:  # a whole batch is formed on the thread that first needs it
                first = index - index % BATCH_PROBES
                fields.update(enumerate(gains[first : first + BATCH_PROBES] @ sent, first))
            field = fields.pop(index)
            if boost != 1:
                field *= boost**0.5
            probe = SimulatedProbe(self._scenario, self.facts.layout.samples_per_symbol, noise)
            heard = Capture(probe.sample(field, flush=True))
            return ProbeCapture(heard, places[index].angle_deg, self.facts.probe_noise_mw)

        return Playback(capture)

    def sound(self, places: Sequence[Place]) -> list[SoundedPlace]:
        layout = self.facts.layout
        share_mw = sounding_share_mw(self._scenario)
        frame = layout.sounding(layout.elements * share_mw)
        playback = self.play(shape(frame, layout.samples_per_symbol), places)

        def hear(indices: range) -> list[Reception | None]:
            captures = []
            for index in indices:
                noise = Keystream.seeded(self._seed, "sounding", str(places[index]))
                captures.append(playback.capture(index, noise, 1.0).capture)
            return receive_each(captures, layout)

        with open_threads() as threads:
            receptions = in_batches(hear, len(places), threads)
        return [
            SoundedPlace(place.angle_deg, found.sounded / share_mw**0.5 if found else None)
            for place, found in zip(places, receptions, strict=True)
        ]

    def silence(self) -> None:
        """Nothing radiates."""

    def calibrate(self) -> None:
        raise InputError("A simulated array does not drift, so it needs no calibration.")

    def check_drift(self) -> Sequence[str]:
        return ()

    def faults(self) -> Faults:
        return Faults()

    def metadata(self) -> Mapping[str, JsonValue]:
        hops = "Both hops" if self._scenario.source else "The link"
        in_room = self._scenario.room.sizes or self._scenario.site
        room = ", in the scenario's room" if in_room else ""
        setup = f"{hops} and the array were simulated{room}; no radio took part."
        if self._scenario.fading:
            setup += f" The figures are for the one fading draw of seed {self._seed}, not a mean."
        return {"setup": setup}
