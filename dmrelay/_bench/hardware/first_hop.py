"""The first hop on the air: a source radio sends, and the relay captures it on every element."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dmrelay._bench.hardware.capture import capture_frame, loudest, until_locked
from dmrelay._bench.hardware.radios import Radios
from dmrelay._errors import DeviceError
from dmrelay._model.channels import source_gains
from dmrelay._phy.frame import PILOT_BLOCK, FrameFormat
from dmrelay._phy.pulse import shape
from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import receive
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import Samples, to_db

_REACH_SYMBOLS = 3  # of the filter on each input, which undoes the echoes
_MOST_CAPTURES = 16


class MeasuredFirstHop:
    """The inputs are filtered and combined into z = x + e, and y = sqrt(Ps) h_s z + n is handed on.

    The combiner is linear and learnt on known symbols alone. Nothing is decided, so e is forwarded,
    and n tops it up to exactly the scenario's noise. A fade at one antenna costs only its share of
    the SNR. Where all fade, several captures of the frame are averaged.
    """

    def __init__(self, radios: Radios, layout: FrameFormat, amplitude: float) -> None:
        self._source = radios.transmitters["source"]
        self._relay = radios.receivers["relay"]
        self._elements = layout.elements
        self._layout = replace(layout, elements=1)
        self._amplitude = amplitude
        self._retries = radios.retries
        self.margin_db = np.inf
        """By how much the noisiest frame so far was quieter than the scenario's."""
        self.most_captures = 0
        """The most that were averaged for one frame."""
        self.unheard = set(range(layout.elements))
        """The inputs that have never found a frame."""

    def __call__(self, scenario: Scenario, symbols: Samples, noise: Keystream) -> Samples:
        """y for the source's symbols, shape (symbols, N), with the scenario's noise power."""
        layout = self._layout
        nominal = source_gains(scenario)
        signal_mw = float(np.vdot(nominal, nominal).real)
        allowed = scenario.power.noise_mw / signal_mw
        frame = layout.sounding(1.0)
        layout.blocks(frame)[:, 1:] = symbols.reshape(layout.slots, -1, layout.block, 1)
        known = layout.blocks(frame)[:, : PILOT_BLOCK + 1, :, 0]
        waveform = shape(frame, layout.samples_per_symbol) * self._amplitude
        combined, error_power = self._average(waveform, known, allowed)

        # The noise that was received lies along h_s, so only that direction gets less.
        received = noise.gaussian(len(symbols), self._elements, power=scenario.power.noise_mw)
        kept = (1 - error_power / allowed) ** 0.5
        along = received @ nominal.conj() / signal_mw
        received += np.outer(combined[:, 1:].ravel() - (1 - kept) * along, nominal)
        return received

    def _average(self, waveform: Samples, known: Samples, allowed: float) -> tuple[Samples, float]:
        """z in blocks, and the power of its error, which is at most `allowed`."""
        total = np.zeros(1, np.complex64)
        weights = []
        for captures in range(1, _MOST_CAPTURES + 1):
            combined = _combine(self._inputs(waveform), known)
            weights.append(1 / _error_power(combined, known))
            total = total + weights[-1] * combined
            mean = total / sum(weights)
            error_power = _error_power(mean, known)
            if error_power <= allowed:
                self.margin_db = min(self.margin_db, to_db(allowed / error_power))
                self.most_captures = max(self.most_captures, captures)
                return mean, error_power
        raise DeviceError(
            f"the first hop is too noisy for the scenario by {-to_db(weights[0] * allowed):.1f} "
            f"dB, which {_MOST_CAPTURES} captures of a frame do not make up. Raise "
            "source.tx_gain_db or relay.rx_gain_db, or the scenario's power.noise_dbm."
        )

    def _inputs(self, waveform: Samples) -> list[Samples]:
        """The blocks at each input that finds the frame."""
        attempt = partial(
            capture_frame, self._source, waveform, self._relay, self._layout, self._elements
        )
        capture = until_locked(attempt, self._retries)
        if not capture.reception:
            raise DeviceError(
                f"{self._relay} hears no frame from {self._source} on any input. Check the "
                "antennas, or raise source.tx_gain_db."
            )
        best = loudest(capture.samples)
        blocks = []
        for number, samples in enumerate(capture.samples.T):
            reception = capture.reception if number == best else receive(samples, self._layout)
            if reception:
                self.unheard.discard(number)
                blocks.append(reception.blocks)
        return blocks


def _combine(inputs: list[Samples], known: Samples) -> Samples:
    """The least-squares filter over all inputs, scaled to a gain of 1."""
    streams = np.pad([blocks.ravel() for blocks in inputs], ((0, 0), (_REACH_SYMBOLS,) * 2))
    taps = sliding_window_view(streams.T, 2 * _REACH_SYMBOLS + 1, axis=0)
    taps = taps.reshape(*inputs[0].shape, -1)
    taught = taps[:, : known.shape[1]].reshape(known.size, -1).astype(complex)
    weights = np.linalg.lstsq(taught.conj().T @ taught, taught.conj().T @ known.ravel())[0]
    weights *= known.size / np.vdot(known, taught @ weights)
    return np.asarray(taps @ weights.astype(np.complex64))


def _error_power(combined: Samples, known: Samples) -> float:
    return max(float(np.mean(np.abs(combined[:, : known.shape[1]] - known) ** 2)), 1e-12)
