"""What mixers, amplifiers and synthesisers do to a signal, and the Wi-Fi that comes with it."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import fft

from dmrelay._emulator.effects import USUAL
from dmrelay._emulator.rf import Arrival, Chain, Emission, Paths, Times, carried
from dmrelay._phy.pulse import phasors
from dmrelay._phy.randomness import Keystream
from dmrelay._units import FloatArray, Samples, from_db

_FULL_SCALE_DBM, _CARRIER_DBFS = 7.0, -12.0  # at a gain of 0 dB, and at the usual back-off
_PHASE_NOISE_STEP_S = 10e-6  # about a synthesiser's loop bandwidth
_WIFI_BAND_HZ, _WIFI_BURST_S = 20e6, (0.2e-3, 2e-3)


class Analogue:
    """The effects among `sizes` that act on samples. Each capture draws anew."""

    def __init__(self, sizes: Mapping[str, float], seed: int) -> None:
        self._sizes = sizes
        self._random = np.random.default_rng([seed, *b"analogue"])
        self._noise = Keystream.seeded(seed, "Wi-Fi")
        self._captured_s: defaultdict[str, float] = defaultdict(float)
        self.bursts = 0
        """How many captures Wi-Fi has hit."""

    def link(self, emission: Emission, paths: Paths, role: str | None = "probe") -> Arrival:
        """The carrier of the radio with this role wanders. None stands for the sender itself."""

        def arrival(receiver: Chain, times: Times) -> Samples:
            samples = carried(self._distorted(emission), paths, receiver, times)
            cycles = self._phase_noise_cycles(samples.shape, receiver.rate_hz)
            if role and (wander_hz_per_s := self._sizes.get("wander_hz_per_s")):
                times_s = self._captured_s[role] + np.arange(len(times)) / receiver.rate_hz
                cycles = cycles + wander_hz_per_s / 2 * times_s[:, None] ** 2
                self._captured_s[role] = times_s[-1]
            return samples * phasors(cycles) if cycles.any() else samples

        return arrival

    def wifi(self, receiver: Chain, times: Times) -> Samples:
        """An `Arrival`: in some captures, one burst of noise that is wider than any signal here."""
        sizes, random = self._sizes, self._random
        samples = np.zeros((len(times), len(receiver.gains)), np.complex64)
        wifi = {key: sizes.get(key, USUAL[key]) for key in ("wifi_dbm", "wifi_share")}
        if wifi.keys() & sizes.keys() and random.random() < wifi["wifi_share"]:
            count = min(len(times), round(random.uniform(*_WIFI_BURST_S) * receiver.rate_hz))
            start = random.integers(len(times) - count + 1)
            power_mw = from_db(wifi["wifi_dbm"]) * min(1.0, receiver.rate_hz / _WIFI_BAND_HZ)
            gains = receiver.gains * phasors(random.random(len(receiver.gains)))
            samples[start : start + count] = self._noise.gaussian(count, 1, power=power_mw) * gains
            self.bursts += 1
        return samples

    def _distorted(self, emission: Emission) -> Emission:
        sizes = self._sizes
        if emission.spectrum is None or not emission.chain.gains.any():
            return emission
        if "lo_leakage_dbc" in sizes:
            level = from_db((_CARRIER_DBFS + sizes["lo_leakage_dbc"]) / 2)
            leakage = level * np.exp(1j * np.angle(emission.tones[0.0]))
            emission = replace(emission, tones={**emission.tones, 0.0: leakage})
        if not sizes.keys() & {"image_dbc", "oip3_dbm", "phase_noise_deg"}:
            return emission
        sent = fft.ifft(np.asarray(emission.spectrum), axis=0, norm="forward")
        if "image_dbc" in sizes:
            sent += from_db(sizes["image_dbc"] / 2) * sent.conj()
        if "oip3_dbm" in sizes:
            sent *= 1 / (1 + np.abs(sent) ** 2 / from_db(sizes["oip3_dbm"] - _FULL_SCALE_DBM))
        sent *= phasors(self._phase_noise_cycles(sent.shape, emission.chain.rate_hz))
        spectrum = fft.fft(sent, axis=0, norm="forward", overwrite_x=True)
        return replace(emission, spectrum=np.asarray(spectrum, np.complex64))

    def _phase_noise_cycles(self, shape: tuple[int, ...], rate_hz: float) -> FloatArray:
        """Each chip, which is two channels, has a synthesiser of its own for each direction."""
        if not (rms_deg := self._sizes.get("phase_noise_deg")):
            return np.zeros((1, 1))
        (count, channels), step = shape, max(1, round(_PHASE_NOISE_STEP_S * rate_hz))
        deviation = rms_deg / 360 * 1.5**0.5  # a line between two draws has 2/3 of their variance
        knots = self._random.normal(0, deviation, (count // step + 2, 1, -(-channels // 2)))
        lines = knots[:-1] + np.diff(knots, axis=0) * (np.arange(step) / step)[:, None]
        cycles = lines.astype(np.float32).reshape(-1, knots.shape[2])[:count]
        return cycles if channels <= 2 else cycles.repeat(2, axis=1)
