"""The message's share of the power, for a real constellation.

A design assumes Gaussian symbols, which gain from every decibel. A constellation is full at some
SINR, and beyond it a stronger message helps only the eavesdropper.
"""

import numpy as np

from dmrelay._design.constraints import violations
from dmrelay._model.model import Model
from dmrelay._units import from_db

_SHARES = from_db(-np.arange(2.0, 61, 2))  # a step of 2 dB costs under 1 % of the rate
_NOTABLE_GAIN = 1.05
_ROUNDING = 1e-9  # while both hear without errors, the rate stays at 0


def for_constellation(model: Model, modulation: str, least_sinr: float = 0.0) -> Model:
    """The model with power moved from W to the AN, if this modulation gains notably from that.

    The receiver's linear SINR is not turned down below `least_sinr`.

    >>> solved = dmrelay.solve("office", "worst-case").model
    >>> for_constellation(solved, "qpsk").constellation_secrecy_rate("qpsk") > 0.9
    True
    """
    an_mw = model.element_powers.an_mw.sum()
    if not an_mw:
        return model
    forwarded_mw = model.element_powers.total_mw.sum() - an_mw
    own_rate = model.constellation_secrecy_rate(modulation)
    best = model
    best_rate = own_rate
    for share in _SHARES:
        an_gain = 1 + (1 - share) * forwarded_mw / an_mw
        quieter = Model(model.scenario, share**0.5 * model.W, an_gain**0.5 * model.an_weights)
        rate = quieter.constellation_secrecy_rate(modulation)
        allowed = quieter.receiver_sinr >= least_sinr and not violations(quieter)
        if rate < best_rate - _ROUNDING or not allowed:
            break
        best = quieter
        best_rate = rate
    return best if best_rate > _NOTABLE_GAIN * own_rate else model
