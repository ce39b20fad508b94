"""The best rate against an eavesdropper anywhere in each sector.

A grid of angles stands for the sectors, each angle a listener of `srm`. That program is a
relaxation, so its bound holds for the whole sectors. The design is then judged at the true peaks
of its SINR, and the peaks that the grid missed join it, until rate and bound meet.
"""

import math
from collections.abc import Iterator

import numpy as np

from dmrelay._design.beams import repair, tidy
from dmrelay._design.design import Array
from dmrelay._design.problem import Problem, reduce
from dmrelay._design.srm import optimum
from dmrelay._model.channels import channels, sector_corners_deg, sector_lobes
from dmrelay._model.model import Model
from dmrelay._scenario.nodes import Eavesdropper
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import FloatArray

_GAP = 3e-4  # bit/s/Hz
_MAX_ROUNDS = 20
_ANGLES_PER_LOBE = 3


def worst_case(scenario: Scenario) -> tuple[Problem, Array, float]:
    """The last problem, the best beams for it, and a worst-case rate that no design exceeds."""
    grids_deg = first_grids_deg(scenario)
    bound, rounds = math.inf, []
    for _ in range(_MAX_ROUNDS):
        problem = reduce(scenario, list(grid_channels(scenario, grids_deg)))
        beams, grid_bound = optimum(problem)
        beams, bound = repair(problem, beams), min(bound, grid_bound)
        rate, peaks = _judge(problem, beams)
        rounds.append((rate, problem, beams))
        if bound - max(rate, 0) < _GAP:
            break
        allowed = np.divide(*problem.heard(beams))[1:].max(initial=0)
        missed_deg = [at[1 + sinr > (1 + allowed) * (1 + _GAP / 2)] for at, sinr in peaks]
        if not any(map(len, missed_deg)):
            break
        grids_deg = list(map(np.union1d, grids_deg, missed_deg))
    _, problem, beams = max(rounds, key=lambda result: result[0])
    return problem, tidy(problem, beams, lambda fewer: _judge(problem, fewer)[0]), bound


def _judge(problem: Problem, beams: Array) -> tuple[float, list[tuple[FloatArray, FloatArray]]]:
    """The true worst-case rate, unclipped, and each listener's peaks of SINR."""
    model = Model(problem.scenario, *problem.weights(beams))
    peaks = [model.sinr_peaks(listener) for listener in problem.scenario.untrusted_nodes]
    highest = max((sinr.max() for _, sinr in peaks), default=0.0)
    return math.log((1 + model.sinr(problem.scenario.receiver)) / (1 + highest), 4), peaks


def first_grids_deg(scenario: Scenario) -> list[FloatArray]:
    return [
        sector_corners_deg(scenario, node, 8 + int(_ANGLES_PER_LOBE * sector_lobes(scenario, node)))
        for node in scenario.untrusted_nodes
    ]


def grid_channels(scenario: Scenario, grids_deg: list[FloatArray]) -> Iterator[Array]:
    """A column for each angle. Where sectors overlap, only the nearest listener matters."""
    nearer: list[Eavesdropper] = []
    pairs = zip(scenario.untrusted_nodes, grids_deg, strict=True)
    for listener, angles_deg in sorted(pairs, key=lambda pair: pair[0].distance_m):
        for other in nearer:
            angles_deg = angles_deg[abs(angles_deg - other.angle_deg) >= other.max_error_deg]
        nearer.append(listener)
        yield from channels(scenario, np.unique(angles_deg), listener.distance_m)[:, :, None]
