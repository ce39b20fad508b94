"""Monte Carlo: the secrecy rate and the harvest that one design gives on many drawn channels."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import erf, erfinv

from dmrelay._model.draws import CALIBRATED_AT, ChannelDraw, trial_draws
from dmrelay._model.eavesdropping import overheard
from dmrelay._model.first_slot import source_angles_deg
from dmrelay._model.model import Model
from dmrelay._model.threats import UNLISTED, GuardSector, Sector, guard_sectors
from dmrelay._model.transmission import Powers
from dmrelay._phy.randomness import Keystream
from dmrelay._scenario.nodes import Eavesdropper, Node, UncertainNode
from dmrelay._scenario.places import Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, FloatArray

_HARVESTER = "harvester"
_POINTS_A_LOBE = 12
_PEAK_HALVINGS, _NULL_HALVINGS = 10, 20  # to 1e-3 and 1e-6 of the grid's step: a null is sharper

Drawn = dict[str, tuple[FloatArray, ComplexArray]]
"""Each node's true angle and its channel h in each trial, under the name of its place."""


def run_trials(model: Model, trials: int, seed: int) -> tuple[FloatArray, FloatArray]:
    """Each trial's secrecy rate against the strongest eavesdropper, and its harvest in mW.

    The draws depend on the seed alone. All designs of a study therefore meet the same channels,
    and the difference between two designs is far more exact than either's own figure.
    """
    scenario = model.scenario
    rates, harvests_mw = np.zeros((2, trials))
    for some, draw, drawn in node_channels(scenario, trials, seed):
        arriving = {place: model.powers(h) for place, (_, h) in drawn.items()}
        leaks = [
            overheard(
                Sector.of(scenario, node),
                Places.on_arc(drawn[place][0], node.distance_m),
                arriving[place],
            ).sinr
            for place, node in _untrusted(scenario).items()
        ]
        leaks += [_best_sinr(model, draw, sector) for sector in guard_sectors(scenario)]
        sinr = arriving[CALIBRATED_AT].sinr(scenario.power.noise_mw)
        leak = np.max(leaks, axis=0, initial=0)
        rates[some] = np.maximum(np.log2((1 + sinr) / (1 + leak)), 0) / 2
        if scenario.harvester:
            harvests_mw[some] = scenario.harvester.outputs_mw(arriving[_HARVESTER].total_mw)
    return rates, harvests_mw


def node_channels(
    scenario: Scenario, trials: int, seed: int
) -> Iterator[tuple[slice, ChannelDraw, Drawn]]:
    """Batches of trials, each with its draw and the channels of the nodes that are listed."""
    nodes: dict[str, Node] = {**_untrusted(scenario), CALIBRATED_AT: scenario.receiver}
    nodes |= {_HARVESTER: scenario.harvester} if scenario.harvester else {}
    angles_deg = {
        place: _true_angles_deg(node, trials, Keystream.seeded(seed, "angle", place))
        for place, node in nodes.items()
    }
    for some, draw in trial_draws(scenario, trials, seed):
        drawn = {
            place: (angles[some], _channels(draw, angles[some], place, nodes[place]))
            for place, angles in angles_deg.items()
        }
        yield some, draw, drawn


def _untrusted(scenario: Scenario) -> dict[str, Eavesdropper]:
    """By their places. A harvester that is not trusted hears and harvests over one channel."""
    places = [*map(str, range(len(scenario.eavesdroppers))), _HARVESTER]
    return dict(zip(places, scenario.untrusted_nodes, strict=False))


def _true_angles_deg(node: Node, trials: int, draws: Keystream) -> FloatArray:
    if not (isinstance(node, UncertainNode) and node.max_error_deg):
        return np.broadcast_to(node.angle_deg, trials)
    uniform = erf(draws.gaussian(trials).real.astype(float))  # between -1 and 1
    shares = erfinv(uniform * node.error_coverage) / erfinv(node.error_coverage)
    return np.asarray(node.angle_deg + node.max_error_deg * shares)


def _channels(draw: ChannelDraw, angles_deg: FloatArray, place: str, node: Node) -> ComplexArray:
    return draw.at(place).gains(Places.on_arc(angles_deg, node.distance_m)).conj()


def _best_sinr(model: Model, draw: ChannelDraw, whole: GuardSector) -> FloatArray:
    """In each trial, the unlisted eavesdropper takes the best place for that trial's array."""
    scenario = model.scenario
    sector = whole if scenario.room.sizes else whole.distinct_part

    def arriving(angles_deg: FloatArray) -> tuple[FloatArray, Powers]:
        h = _channels(draw, angles_deg, UNLISTED, sector)
        angles_deg = np.broadcast_to(angles_deg, h.shape[:2]).ravel()
        return angles_deg, model.powers(h.reshape(len(angles_deg), -1))

    def sinr(angles_deg: FloatArray) -> FloatArray:
        angles_deg, powers = arriving(angles_deg)
        found = overheard(sector, sector.places(angles_deg), powers).sinr
        return found.reshape(-1, draw.arrays)

    def quietness(angles_deg: FloatArray) -> FloatArray:
        return -arriving(angles_deg)[1].interference_mw.reshape(-1, draw.arrays)

    points = 16 + int(_POINTS_A_LOBE * sector.lobes)
    grid_deg, step_deg = np.linspace(*sector.span_deg, points, retstep=True)
    grid_deg = np.union1d(grid_deg, source_angles_deg(sector))
    # A null of the AN can hide a spike of SINR that is far narrower than the grid's step.
    quiet_deg = _peaks_deg(quietness, grid_deg)
    nulls_deg, _ = _climb(quietness, quiet_deg, step_deg, sector, _NULL_HALVINGS)
    starts_deg = np.vstack([_peaks_deg(sinr, grid_deg), nulls_deg])
    return np.asarray(_climb(sinr, starts_deg, step_deg, sector, _PEAK_HALVINGS)[1].max(axis=0))


def _peaks_deg(function: Callable[[FloatArray], FloatArray], grid_deg: FloatArray) -> FloatArray:
    """Each trial's local maxima on the grid, a column each. Other points fill a short column."""
    rises = np.diff(function(grid_deg[:, None]), axis=0, prepend=-np.inf, append=-np.inf) > 0
    peaks = rises[:-1] & ~rises[1:]
    return grid_deg[np.argsort(~peaks, axis=0, kind="stable")[: peaks.sum(axis=0).max()]]


def _climb(
    function: Callable[[FloatArray], FloatArray],
    angles_deg: FloatArray,
    step_deg: float,
    sector: Eavesdropper,
    halvings: int,
) -> tuple[FloatArray, FloatArray]:
    """The maximum within a step of each angle, and its value, by halving the step."""
    values = function(angles_deg)
    for halving in range(1, halvings + 1):
        for side in (-1, 1):
            tried_deg = np.clip(angles_deg + side * step_deg / 2**halving, *sector.span_deg)
            better = (tried := function(tried_deg)) > values
            angles_deg, values = np.where(better, tried_deg, angles_deg), np.maximum(tried, values)
    return angles_deg, values
