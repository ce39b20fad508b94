"""Eavesdroppers that combine their samples: the attack, and its figure on sounded channels."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import BaseModel

from dmrelay._model.coalition import combiner
from dmrelay._model.first_slot import colluders_first_slot
from dmrelay._model.model import Model
from dmrelay._phy.combiner import MvdrCombiner
from dmrelay._phy.randomness import Keystream
from dmrelay._results.node import Estimate, NodePoint, limit_deviations
from dmrelay._results.point import SINR_CEILING_DB, from_parts
from dmrelay._units import from_db

_DRAWS = 100  # of the soundings' error, which fix its effect to 7 %


class CollusionResult(BaseModel, frozen=True):
    """What the eavesdroppers reach together, at the combination of angles that is worst."""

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


def counted_collusion(attack: MvdrCombiner) -> CollusionResult:
    return CollusionResult(
        method="counted",
        sinr=attack.sinr,
        amplitude_error=np.sqrt((2 + attack.sinr) / (4 * attack.symbols)),
        bits=attack.bits,
        errors=attack.errors,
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
    gains = np.array([from_parts(signal.gains) for signal, _ in sounded]) * scales
    deviations = np.array([[signal.gain_error] for signal, _ in sounded]) * scales
    if noise_mw is None:
        noise_mw = colluders[0].noise_mw
    errors = Keystream.seeded("soundings").gaussian(_DRAWS, *gains.shape) * deviations
    possible = np.concatenate([[gains], gains + errors])
    relayed, _ = combiner(possible @ model.sent.beams / noise_mw**0.5)
    sinr, *others = relayed + colluders_first_slot(model.scenario)
    strays = np.sqrt(others) - sinr**0.5
    return CollusionResult(method="sounded", sinr=sinr, amplitude_error=np.sqrt(np.mean(strays**2)))
