"""Monte Carlo: the secrecy rates and the harvest that a scheme gives on many drawn channels."""

import logging
import time
from typing import NamedTuple

import numpy as np
from scipy.special import erf, erfinv

from dmrelay._errors import InputError
from dmrelay._model.draws import ChannelDraw, trial_draws
from dmrelay._model.eavesdropping import Overheard, overheard
from dmrelay._model.first_slot import first_slot
from dmrelay._model.model import Model, secrecy_rate
from dmrelay._model.threats import Sector, guard_sectors, listed_threats, site_threat, threats
from dmrelay._model.transmission import Powers
from dmrelay._phy.randomness import Keystream
from dmrelay._scenario.nodes import Node, UncertainNode
from dmrelay._scenario.places import Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, FloatArray, from_db
from dmrelay._workflows.study.arrivals import Arrival, Redesign, redesigned, turned, unchanged
from dmrelay._workflows.study.combining import Samples, combined_sinr, whitened
from dmrelay._workflows.study.unlisted import best_in_sector, best_on_site

_log = logging.getLogger(__name__)

# Where each antenna has a channel of its own, these bound the memory of a batch of trials.
_MOST_LISTED_ANTENNAS = 256
_MOST_UNLISTED_ANTENNAS = 16
_QUIET_S = 60


class Outcomes(NamedTuple):
    """One value for each trial.

    Attributes:
        rates: The secrecy rate against the strongest eavesdropper.
        colluding_rates: The same if the listed eavesdroppers combine their samples.
        harvests_mw: What comes out of the harvester.
    """

    rates: FloatArray
    colluding_rates: FloatArray
    harvests_mw: FloatArray


class _Progress:
    """Says once a minute how far the trials are. Unlike a bar, a worker process can do that too."""

    def __init__(self, trials: int) -> None:
        self._trials = trials
        self._done = 0
        self._said = time.monotonic()

    def add(self, trials: int = 1) -> None:
        self._done += trials
        if time.monotonic() >= self._said + _QUIET_S:
            _log.warning(
                "a slow design has done %s of %s trials.", f"{self._done:,}", f"{self._trials:,}"
            )
            self._said = time.monotonic()


def check_antennas(scenario: Scenario) -> None:
    """Refuse antennas that trials cannot give their own fading and echoes."""
    if scenario.site and any(threat.antennas > 1 for threat in threats(scenario)):
        raise InputError(
            "on a site, each antenna has its own echoes, which trials cannot draw. List an "
            "eavesdropper at each antenna's place, and read the column colluding_outage."
        )
    if not _antennas_differ(scenario):
        return
    if scenario.guard and scenario.guard.antennas > _MOST_UNLISTED_ANTENNAS:
        raise InputError(
            f"guard.antennas: with fading or echoes, trials draw at most "
            f"{_MOST_UNLISTED_ANTENNAS}. Use fewer."
        )
    if sum(node.antennas for node in scenario.eavesdroppers) > _MOST_LISTED_ANTENNAS:
        raise InputError(
            f"eavesdropper.antennas: with fading or echoes, trials draw at most "
            f"{_MOST_LISTED_ANTENNAS} in all. Use fewer."
        )


def run_trials(model: Model, trials: int, seed: int, redesign: Redesign | None = None) -> Outcomes:
    """With `fading.known`, `redesign` is the scheme, or None for one that can be `turned`.

    The draws depend on the seed alone. All designs of a scenario therefore meet the same channels,
    and the difference between two designs is far more exact than either's own figure.
    """
    progress = _Progress(trials)
    draws = trial_draws(model.scenario, trials, seed)
    batches = [_run_batch(model, draw, redesign, progress) for _, draw in draws]
    return Outcomes(*np.hstack(batches))


def _run_batch(
    model: Model, draw: ChannelDraw, redesign: Redesign | None, progress: _Progress
) -> Outcomes:
    scenario = model.scenario
    receiver = scenario.receiver
    harvester = scenario.harvester
    drawn: dict[Node, ComplexArray] = {}
    drawn[receiver] = draw.gains(_true_places(draw, receiver))
    if harvester and harvester.split:
        drawn[harvester] = drawn[receiver]
    elif harvester:
        drawn[harvester] = draw.at("harvester").gains(Places.of([harvester.place]))

    if not (scenario.fading and scenario.fading.known):
        arrival = unchanged(model)
    elif redesign:
        arrival = redesigned(scenario, redesign, drawn, progress.add)
    else:
        arrival = turned(model, drawn[receiver])

    def arriving(node: Node) -> Powers:
        return _powers(arrival(drawn[node]) * scenario.share_of(node) ** 0.5)

    sinr = arriving(receiver).sinr(scenario.power.noise_mw)
    unlisted = _unlisted_sinr(model, draw, arrival)
    alone, together = _listed_sinr(draw, arrival)
    harvests_mw: FloatArray = np.zeros(draw.arrays)
    if harvester:
        harvests_mw = harvester.output_mw(arriving(harvester).total_mw)
    if not redesign:
        progress.add(draw.arrays)
    return Outcomes(
        secrecy_rate(scenario, sinr, np.maximum(alone, unlisted)),
        secrecy_rate(scenario, sinr, np.maximum(together, unlisted)),
        harvests_mw,
    )


def _listed_sinr(draw: ChannelDraw, arrival: Arrival) -> tuple[FloatArray, FloatArray]:
    """The SINR of the strongest listed eavesdropper, and that of all of them together."""
    alone = np.zeros(draw.arrays)
    second_slots = []
    first_slots = []
    for threat in listed_threats(draw.scenario):
        second, first = _both_slots(draw, arrival, threat)
        alone = np.maximum(alone, combined_sinr([whitened(second), *first]))
        second_slots.append(second)
        first_slots += first
    if len(second_slots) < 2:
        return alone, alone
    return alone, combined_sinr([whitened(np.vstack(second_slots)), *first_slots])


def _both_slots(
    draw: ChannelDraw, arrival: Arrival, threat: Sector
) -> tuple[ComplexArray, list[Samples]]:
    """What each of its antennas gets of each beam, over the noise, and of any first slot."""
    scenario = draw.scenario
    [node] = [each.node for each in scenario.nodes if each.name == threat.name]
    antennas = _antennas(draw, threat)
    places = _true_places(antennas[0], node)
    alike = threat.antennas // len(antennas)  # antennas that share a channel add up like one
    amplitudes = np.array([arrival(antenna.gains(places)) for antenna in antennas])
    amplitudes *= (alike / scenario.power.noise_mw) ** 0.5
    if scenario.first_hop is None:
        return amplitudes, []
    source, jamming = first_slot(scenario, places.angles_deg, places.distances_m, alike)
    fades = np.array([_first_slot_fades(antenna) for antenna in antennas])
    return amplitudes, [(fades[:, 0] * source**0.5, fades[:, 1] * jamming**0.5)]


def _unlisted_sinr(model: Model, draw: ChannelDraw, arrival: Arrival) -> FloatArray:
    scenario = model.scenario
    site = site_threat(scenario)
    if site:
        return best_on_site(site, model.sent, draw)
    sectors = guard_sectors(scenario)
    if not sectors:
        return np.zeros(draw.arrays)
    threat = sectors[0]  # all sectors hold the same eavesdropper
    antennas = _antennas(draw, threat)
    source, jamming = np.mean([np.abs(_first_slot_fades(each)) ** 2 for each in antennas], axis=0)

    def hear(places: Places) -> Overheard:
        amplitudes = np.array([arrival(antenna.gains(places)) for antenna in antennas])
        arriving = _as_one_antenna(amplitudes, threat.noise_mw)
        return overheard(threat, places, arriving, (source, jamming))

    searched = sectors if scenario.room.sizes else [sector.distinct_part for sector in sectors]
    return np.asarray(np.max([best_in_sector(sector, hear) for sector in searched], axis=0))


def _antennas(draw: ChannelDraw, threat: Sector) -> list[ChannelDraw]:
    """A channel for each of its antennas, or one for all where they are alike."""
    antennas = [draw.at(threat.name)]
    if _antennas_differ(draw.scenario):
        antennas += [draw.at(f"{threat.name}, {number}") for number in range(1, threat.antennas)]
    return antennas


def _as_one_antenna(amplitudes: ComplexArray, noise_mw: float) -> Powers:
    """The powers that give one antenna with `noise_mw` the SINR of these antennas combined.

    Further from the relay, these powers overstate that SINR, which errs towards less secrecy.
    """
    if len(amplitudes) == 1:
        return _powers(amplitudes[0])
    message, _ = whitened(amplitudes / (len(amplitudes) * noise_mw) ** 0.5)  # jamming is cancelled
    sinr = np.sum(np.abs(message) ** 2, axis=0)
    message_mw = _powers(amplitudes).message_mw.mean(axis=0)
    hiding_mw = np.divide(message_mw, sinr, out=np.ones_like(sinr), where=sinr > 0)
    return Powers(message_mw, np.zeros(1), hiding_mw - noise_mw, np.zeros(1))


def _true_places(draw: ChannelDraw, node: Node) -> Places:
    """Where the node stands in each trial. Its angle is off by a truncated Gaussian error."""
    if not (isinstance(node, UncertainNode) and node.max_error_deg):
        return Places.of([node.place])
    gaussian = Keystream.seeded(draw.seed, "angle", draw.antenna).gaussian(draw.arrays)
    uniform = erf(gaussian.real.astype(float))  # between -1 and 1
    shares = erfinv(uniform * node.error_coverage) / erfinv(node.error_coverage)
    return Places.on_arc(node.angle_deg + node.max_error_deg * shares, node.distance_m)


def _first_slot_fades(draw: ChannelDraw) -> ComplexArray:
    """The Rician factors on the paths from the source and from the jamming, shape (2, trials)."""
    if draw.scenario.fading is None:
        return np.ones((2, draw.arrays), complex)
    rician_k = from_db(draw.scenario.fading.rician_k_db)
    scattered = Keystream.seeded(draw.seed, "first slot", draw.antenna).gaussian(2, draw.arrays)
    return np.asarray((rician_k**0.5 + scattered.astype(complex)) / (rician_k + 1) ** 0.5)


def _powers(amplitudes: ComplexArray) -> Powers:
    """From what an `Arrival` gives. The forwarded noise counts among the AN."""
    message_mw = np.abs(amplitudes[..., 0]) ** 2
    jamming_mw = np.abs(amplitudes[..., 1]) ** 2
    hiding = amplitudes[..., 2:]
    return Powers(message_mw, np.zeros(1), np.vecdot(hiding, hiding).real, jamming_mw)


def _antennas_differ(scenario: Scenario) -> bool:
    return bool(scenario.fading or scenario.room.sizes)
