"""Monte Carlo: the secrecy rate and the harvest that one design gives on many drawn channels."""

from collections.abc import Callable

import numpy as np
from scipy.special import erf, erfinv

from dmrelay._model.draws import CALIBRATED_AT, ChannelDraw, trial_draws
from dmrelay._model.eavesdropping import Overheard, overheard
from dmrelay._model.first_slot import source_angles_deg
from dmrelay._model.model import Model, secrecy_rate
from dmrelay._model.threats import GuardSector, guard_sectors, listed_threats
from dmrelay._phy.randomness import Keystream
from dmrelay._scenario.nodes import Node, UncertainNode
from dmrelay._scenario.places import Places
from dmrelay._units import FloatArray

_POINTS_A_LOBE = 12
_PEAK_HALVINGS = 10  # to 1e-3 of the grid's step
_NULL_HALVINGS = 20  # a null is sharper


def run_trials(model: Model, trials: int, seed: int) -> tuple[FloatArray, FloatArray]:
    """Each trial's secrecy rate against the strongest eavesdropper, and its harvest in mW.

    The draws depend on the seed alone. All designs of a study therefore meet the same channels,
    and the difference between two designs is far more exact than either's own figure.
    """
    scenario = model.scenario
    rates, harvests_mw = np.zeros((2, trials))
    for some, draw in trial_draws(scenario, trials, seed):
        places = {}
        arriving = {}
        for name, role, node in scenario.nodes[1:]:
            antenna = draw.at(CALIBRATED_AT if role == "receiver" else name)
            places[name] = _true_places(antenna, node)
            arriving[name] = model.sent.powers(antenna.gains(places[name]))
        leaks = [_best_sinr(model, draw, sector) for sector in guard_sectors(scenario)]
        for threat in listed_threats(scenario):
            leaks.append(overheard(threat, places[threat.name], arriving[threat.name]).sinr)
        sinr = arriving["receiver"].sinr(scenario.power.noise_mw)
        rates[some] = secrecy_rate(scenario, sinr, np.max(leaks, axis=0, initial=0))
        if scenario.harvester:
            harvests_mw[some] = scenario.harvester.outputs_mw(arriving["harvester"].total_mw)
    return rates, harvests_mw


def _true_places(draw: ChannelDraw, node: Node) -> Places:
    """Where the node stands in each trial. Its angle is off by a truncated Gaussian error."""
    if not (isinstance(node, UncertainNode) and node.max_error_deg):
        return Places.of([node.place])
    gaussian = Keystream.seeded(draw.seed, "angle", draw.antenna).gaussian(draw.arrays)
    uniform = erf(gaussian.real.astype(float))  # between -1 and 1
    shares = erfinv(uniform * node.error_coverage) / erfinv(node.error_coverage)
    return Places.on_arc(node.angle_deg + node.max_error_deg * shares, node.distance_m)


def _best_sinr(model: Model, draw: ChannelDraw, whole: GuardSector) -> FloatArray:
    """In each trial, the unlisted eavesdropper takes the best place for that trial's array."""
    sector = whole if model.scenario.room.sizes else whole.distinct_part
    antenna = draw.at(sector.name)

    def heard(angles_deg: FloatArray) -> Overheard:
        places = sector.places(np.clip(angles_deg, *sector.span_deg))
        return overheard(sector, places, model.sent.powers(antenna.gains(places)))

    points = 16 + int(_POINTS_A_LOBE * sector.lobes)
    grid_deg, step_deg = np.linspace(*sector.span_deg, points, retstep=True)
    grid_deg = np.union1d(grid_deg, source_angles_deg(sector))
    on_grid = heard(grid_deg[:, None])
    # A null of the AN can hide a spike of SINR that is far narrower than the grid's step.
    quiet_deg = _peaks_deg(-on_grid.hiding_mw, grid_deg)
    nulls_deg = _climb(lambda at: -heard(at).hiding_mw, quiet_deg, step_deg, _NULL_HALVINGS)
    starts_deg = np.vstack([_peaks_deg(on_grid.sinr, grid_deg), nulls_deg])
    peaks_deg = _climb(lambda at: heard(at).sinr, starts_deg, step_deg, _PEAK_HALVINGS)
    return np.asarray(heard(peaks_deg).sinr.max(axis=0))


def _peaks_deg(values: FloatArray, grid_deg: FloatArray) -> FloatArray:
    """Each trial's local maxima on the grid, a column each. Other points fill a short column."""
    rises = np.diff(values, axis=0, prepend=-np.inf, append=-np.inf) > 0
    peaks = rises[:-1] & ~rises[1:]
    return grid_deg[np.argsort(~peaks, axis=0, kind="stable")[: peaks.sum(axis=0).max()]]


def _climb(
    function: Callable[[FloatArray], FloatArray], at: FloatArray, step: float, halvings: int
) -> FloatArray:
    """The maximum within a step of each point, by halving the step."""
    values = function(at)
    for halving in range(1, halvings + 1):
        for side in (-1, 1):
            tried = at + side * step / 2**halving
            found = function(tried)
            at = np.where(found > values, tried, at)
            values = np.maximum(found, values)
    return at
