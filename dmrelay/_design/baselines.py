"""The textbook baselines. None of them aims at the harvester, so each may miss its demand."""

import math

import numpy as np

from dmrelay._design.design import LEAST_RATE, Array
from dmrelay._design.fixed_leak import search_beta
from dmrelay._design.problem import forwarding, reduce, unit
from dmrelay._design.white import null_space_of
from dmrelay._model.channels import channel
from dmrelay._scenario.scenario import Scenario

_GAP = 1e-5  # bit/s/Hz


def null_space_an(scenario: Scenario, an_share: float = 0.5) -> tuple[Array, Array]:
    """A matched beam for the message, and white AN in every direction that the receiver misses.

    With no share for the AN, this is maximum ratio transmission.
    """
    receiver = unit(channel(scenario, scenario.receiver))
    relay_mw = scenario.power.relay_mw
    W = np.outer(math.sqrt((1 - an_share) * relay_mw) * receiver, forwarding(scenario)[0])
    null_space = null_space_of(receiver)
    if not (an_share and null_space.size):
        return W, null_space[:, :0]
    return W, null_space * math.sqrt(an_share * relay_mw / null_space.shape[1])


def no_an(scenario: Scenario) -> tuple[Array, Array]:
    """The one beam that does best by the paper's objective.

    A W of higher rank could send the relay's amplified noise in other beams, but that is AN too.
    """
    problem = reduce(scenario, feed_harvester=False)
    beam = search_beta(problem, _GAP, with_an=False)[0][:, :1]
    beam = beam / math.sqrt(max(1, problem.load(beam)))
    if problem.rate(beam) < LEAST_RATE:
        beam = np.zeros_like(beam)
    return problem.weights(beam)
