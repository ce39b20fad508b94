"""What mixers, amplifiers and synthesisers do to a signal, and the Wi-Fi that comes with it."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dmrelay._emulator.front_end import TX_FULL_SCALE_DBM
from dmrelay._emulator.rf import Arrival, Chain, Emission, Paths, carried
from dmrelay._phy.pulse import phasors
from dmrelay._phy.randomness import Keystream
from dmrelay._units import Samples, from_db

_CARRIER_DBFS = -12.0  # the signal's level at the usual back-off
_PHASE_NOISE_STEP_S = 10e-6  # about a synthesiser's loop bandwidth
_WIFI_BAND_HZ = 20e6
_WIFI_BURST_S = (0.2e-3, 2e-3)


class Analogue:
    """The effects among `sizes` that act on samples. Each capture draws anew."""

    def __init__(self, sizes: Mapping[str, float], seed: int) -> None:
        self._sizes = sizes
        self._random = np.random.default_rng([seed, *b"analogue"])
        self._noise = Keystream.seeded(seed, "Wi-Fi")
        self._captured_s: defaultdict[str, float] = defaultdict(float)

    def link(self, senders: Sequence[tuple[Emission, Paths]], role: str | None) -> Arrival:
        """The carrier of the radio with this role wanders. None stands for the sender itself."""

        def arrival(receiver: Chain, times: range) -> Samples:
            samples = np.zeros((len(times), len(receiver.gains)), np.complex64)
            for emission, paths in senders:
                samples += carried(self._with_leakage(emission), paths, receiver, times)
            if self._sizes.keys() & {"phase_jitter_deg", "wander_hz_per_s"}:
                samples *= self._phase_noise(samples.shape, receiver.rate_hz, role)
            return samples

        return arrival

    def wifi(self, receiver: Chain, times: range) -> Samples:
        """An `Arrival`: in some captures, one burst of noise that is wider than any signal here."""
        sizes = self._sizes
        random = self._random
        samples = np.zeros((len(times), len(receiver.gains)), np.complex64)
        if "wifi_share" in sizes and random.random() < sizes["wifi_share"]:
            count = min(len(times), round(random.uniform(*_WIFI_BURST_S) * receiver.rate_hz))
            start = random.integers(len(times) - count + 1)
            power_mw = from_db(sizes["wifi_dbm"]) * min(1.0, receiver.rate_hz / _WIFI_BAND_HZ)
            gains = receiver.gains * phasors(random.random(len(receiver.gains)))
            samples[start : start + count] = self._noise.gaussian(count, 1, power=power_mw) * gains
        return samples

    def distort(self, samples: Samples, rate_hz: float) -> Samples:
        """What a transmitter makes of a buffer, which may be changed in place."""
        sizes = self._sizes
        if "image_dbc" in sizes:
            samples += np.float32(from_db(sizes["image_dbc"] / 2)) * samples.conj()
        if "oip3_dbm" in sizes:
            drive = samples.real**2 + samples.imag**2
            samples *= 1 / (1 + drive / np.float32(from_db(sizes["oip3_dbm"] - TX_FULL_SCALE_DBM)))
        if sizes.get("phase_jitter_deg"):
            samples *= self._phase_noise(samples.shape, rate_hz)
        return samples

    def _with_leakage(self, emission: Emission) -> Emission:
        if emission.spectrum is None or "lo_leakage_dbc" not in self._sizes:
            return emission
        level = from_db((_CARRIER_DBFS + self._sizes["lo_leakage_dbc"]) / 2)
        leakage = level * np.exp(1j * np.angle(emission.tones[0.0]))
        return replace(emission, tones={**emission.tones, 0.0: leakage})

    def _phase_noise(
        self, shape: tuple[int, ...], rate_hz: float, role: str | None = None
    ) -> Samples:
        """Each chip, which is two channels, has a synthesiser of its own for each direction.

        The phase runs straight from one draw to the next. With a `role`, its wander is added.
        """
        count, channels = shape
        step = max(1, round(_PHASE_NOISE_STEP_S * rate_hz))
        drawn_at = np.arange(0, count + step, step)
        # A line between two draws has 2/3 of their variance.
        deviation = self._sizes.get("phase_jitter_deg", 0) / 360 * 1.5**0.5
        knots = self._random.normal(0, deviation, (math.ceil(channels / 2), len(drawn_at)))
        if role:
            times_s = self._captured_s[role] + drawn_at / rate_hz
            knots += self._sizes.get("wander_hz_per_s", 0) / 2 * times_s**2
            self._captured_s[role] += count / rate_hz
        cycles = np.transpose([np.interp(np.arange(count), drawn_at, chip) for chip in knots])
        return phasors(cycles).repeat(2, axis=1)[:, :channels]
