"""Eavesdroppers that combine their samples: the attack, and its figure on sounded channels."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from dmrelay._model.first_slot import colluders_first_slot
from dmrelay._model.model import Model, combined_sinr
from dmrelay._phy.modulation import Modulation
from dmrelay._phy.randomness import Keystream
from dmrelay._results.node import Estimate, NodePoint, limit_deviations
from dmrelay._results.point import SINR_CEILING_DB, from_parts
from dmrelay._units import Bits, ComplexArray, Samples, from_db

_DRAWS = 100  # of the soundings' error, which fix its effect to 7 %


class CollusionResult(BaseModel):
    """What the eavesdroppers reach together, at the combination of angles that is worst."""

    model_config = ConfigDict(frozen=True)

    format_version: Literal[1] = 1
    method: Literal["counted", "sounded"]
    """Counted from combined samples, or computed from the sounded channels."""
    sinr: float
    amplitude_error: float
    """The standard deviation of the SINR's root."""
    bits: int = 0
    errors: int = 0

    def estimate(self, alpha: float, level_error_db: float) -> Estimate:
        errors = self.amplitude_error * np.array(limit_deviations(alpha))
        low, high = np.maximum(np.sqrt(self.sinr) + errors, 0.0) ** 2
        if self.method == "counted":
            unhidden = 1 - high / from_db(SINR_CEILING_DB)
            high = high / unhidden if unhidden > 0 else np.inf
        level_error = from_db(level_error_db)
        return Estimate(float(low / level_error), self.sinr, float(high * level_error))


class MvdrCombiner:
    """The best linear combiner, learnt from several receptions of the same frame.

    The eavesdroppers are given known symbols to learn from. The even slots train the combiner for
    the odd ones, and the reverse, so no bit is counted with weights that were fitted to it.
    """

    def __init__(self, modulation: Modulation, most_bits: int) -> None:
        self._modulation, self._most_bits = modulation, most_bits
        self._bits = self._errors = self._symbols = 0
        self._match, self._sent_energy, self._energy = 0j, 0.0, 0.0

    def add(self, payloads: Sequence[Samples], sent: Bits) -> None:
        """Take one frame's payload as each antenna received it, with one row for each slot."""
        modulation, by_slot = self._modulation, sent.reshape(len(payloads[0]), -1)
        bits = [by_slot[half::2].ravel() for half in (0, 1)]
        symbols = [modulation.modulate(half).astype(complex) for half in bits]
        heard = [np.array([each[half::2].ravel() for each in payloads], complex) for half in (0, 1)]
        for taught, counted in ((0, 1), (1, 0)):
            weights, gain = _combiner(heard[taught], symbols[taught])
            combined = weights.conj() @ heard[counted]
            wrong = modulation.decide((combined / gain).astype(np.complex64)) != bits[counted]
            wrong = wrong[: self._most_bits - self._bits]
            self._bits += len(wrong)
            self._errors += int(np.count_nonzero(wrong))
            self._symbols += len(combined)
            self._match += complex(np.vdot(symbols[counted], combined))
            self._sent_energy += float(np.vdot(symbols[counted], symbols[counted]).real)
            self._energy += float(np.vdot(combined, combined).real)

    def result(self) -> CollusionResult | None:
        """None if no frame was heard by all."""
        if not self._symbols:
            return None
        gain = self._match / self._sent_energy
        interference = (self._energy - abs(gain) ** 2 * self._sent_energy) / self._symbols
        sinr = abs(gain) ** 2 / max(interference, 1e-300)
        return CollusionResult(
            method="counted",
            sinr=sinr,
            amplitude_error=np.sqrt((2 + sinr) / (4 * self._symbols)),
            bits=self._bits,
            errors=self._errors,
        )


def sounded_collusion(
    model: Model, nodes: Sequence[NodePoint], noise_mw: float | None = None
) -> CollusionResult | None:
    """The best combiner's SINR on the colluders' sounded channels, at their noise or another."""
    colluders = [node for node in nodes if "colluding" in node.roles]
    sounded = [(node.signal, node.heard) for node in colluders if node.signal and node.heard]
    if not colluders or len(sounded) < len(colluders):
        return None
    scales = np.array([[from_db(-heard.boost_db / 2)] for _, heard in sounded])
    h = np.array([from_parts(signal.gains).conj() for signal, _ in sounded]) * scales
    deviations = np.array([[signal.gain_error] for signal, _ in sounded]) * scales
    noise_mw = colluders[0].noise_mw if noise_mw is None else noise_mw
    errors = Keystream.seeded("soundings").gaussian(_DRAWS, *h.shape) * deviations
    relayed = [combined_sinr(model, h + error, noise_mw) for error in (0, *errors)]
    sinr, *others = np.add(relayed, colluders_first_slot(model.scenario))
    strays = np.sqrt(others) - sinr**0.5
    return CollusionResult(method="sounded", sinr=sinr, amplitude_error=np.sqrt(np.mean(strays**2)))


def _combiner(heard: ComplexArray, symbols: ComplexArray) -> tuple[ComplexArray, float]:
    """w = R^-1 g, scaled so that the interference plus noise has unit power, and its gain."""
    gains = heard @ symbols.conj() / np.vdot(symbols, symbols).real
    rest = heard - np.outer(gains, symbols)
    weights = np.linalg.lstsq(rest @ rest.conj().T / len(symbols), gains, rcond=1e-14)[0]
    gain = float(np.sqrt(max(np.vdot(weights, gains).real, 1e-300)))
    return weights / gain, gain
