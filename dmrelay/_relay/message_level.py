"""The message's share of the power, for a real constellation.

A design assumes Gaussian symbols, which gain from every decibel. A constellation is full at some
SINR, and beyond it a stronger message helps only the eavesdropper.
"""

from dataclasses import replace

import numpy as np

from dmrelay._design.constraints import violations
from dmrelay._design.design import Design, model_of
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import from_db

_SHARES = from_db(-np.arange(2.0, 61, 2))  # a step of 2 dB costs under 1 % of the rate
_NOTABLE_GAIN = 1.05
_ROUNDING = 1e-9  # while both hear without errors, the rate stays at 0


def for_constellation(scenario: Scenario, design: Design, modulation: str) -> Design:
    """The design with power moved from W to the AN, if this modulation gains notably from that.

    >>> office = dmrelay.load_scenario("office")
    >>> quieter = for_constellation(office, dmrelay.solve(office, "worst-case"), "qpsk")
    >>> quieter.model.constellation_secrecy_rate("qpsk") > 0.9
    True
    """
    model = model_of(scenario, design)
    an_mw = model.element_powers.an_mw.sum()
    if not an_mw:
        return design
    forwarded_mw = model.element_powers.total_mw.sum() - an_mw
    own_rate = model.constellation_secrecy_rate(modulation)
    best = design
    best_rate = own_rate
    for share in _SHARES:
        an_gain = 1 + (1 - share) * forwarded_mw / an_mw
        weights = {"W": share**0.5 * design.W, "an_weights": an_gain**0.5 * design.an_weights}
        quieter = replace(design, **weights, upper_bound=None, scenario=scenario)
        rate = quieter.model.constellation_secrecy_rate(modulation)
        if rate < best_rate - _ROUNDING or violations(quieter.model):
            break
        best = quieter
        best_rate = rate
    return best if best_rate > _NOTABLE_GAIN * own_rate else design
