"""A design for everyone in a room, of which a site's places are only samples.

White AN hides the message from every place whose channel is unlike the receiver's, and it needs
to know none of them. A design that is fitted to the places does better at those, but leaves gaps
between them. So it is fitted to half of them and mixed with white AN. The other half then shows
how well it holds, and it is kept only if it beats white AN alone.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dmrelay._design.beams import split, tidy
from dmrelay._design.design import Array
from dmrelay._design.problem import Problem, reduce
from dmrelay._design.white import with_white_an
from dmrelay._model.model import Model, secrecy_margin
from dmrelay._model.peaks import smooth_maxima
from dmrelay._model.threats import Sector, SitePlaces, listed_threats
from dmrelay._units import FloatArray

Fit = Callable[[Sequence[Sector | SitePlaces]], tuple[Problem, Array, float]]
"""A scheme: from threats to its last problem, its beams and its bound."""

_WHITE_SHARE = 0.4  # from 0.3 to 0.5 did about equally well in a ray-traced and an empty room
_MESSAGE_TO_AN_DB = np.arange(-60.0, 31, 10)


def for_everyone(
    site: SitePlaces, fit: Fit, leak_of: Callable[[Model], float]
) -> tuple[Problem, Array]:
    """The problem over all N elements, and the beams with the best rate against `leak_of`."""
    scenario = site.scenario
    whole = reduce(scenario, [np.eye(scenario.array.elements, dtype=complex)])

    def rate_of(beams: Array) -> float:
        model = Model(scenario, *whole.weights(beams))
        return secrecy_margin(scenario, model.assured_sinr, leak_of(model))

    def white_at(message_to_an_db: float) -> Array:
        return with_white_an(whole, whole.receiver, message_to_an_db)

    def white_rates(ratios_db: FloatArray) -> FloatArray:
        return np.array([rate_of(white_at(ratio_db)) for ratio_db in ratios_db])

    peaks_db = smooth_maxima(white_rates, _MESSAGE_TO_AN_DB)
    white = max(map(white_at, peaks_db), key=rate_of)

    threats: list[Sector | SitePlaces] = [*listed_threats(scenario)]
    if site.for_fitting.any():
        threats.append(replace(site, places=site.places[site.for_fitting]))
    candidates = [white]
    if threats:
        problem, beams, _ = fit(threats)
        fitted = whole.beams(*problem.weights(beams))
        mixed = np.hstack([math.sqrt(1 - _WHITE_SHARE) * fitted, math.sqrt(_WHITE_SHARE) * white])
        candidates.append(_one_message_beam(whole, mixed, fitted.shape[1]))
    best = max(candidates, key=rate_of)
    if rate_of(best) <= 0:
        return whole, whole.silence()
    return whole, tidy(whole, best)


def _one_message_beam(whole: Problem, beams: Array, second: int) -> Array:
    """The same covariance, with the first column and the `second` joined in one message beam."""
    messages = beams[:, [0, second]]
    joined = split(messages, whole.receiver.conj() @ messages)
    return np.hstack([joined, np.delete(beams, [0, second], axis=1)])
