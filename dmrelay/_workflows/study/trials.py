"""Monte Carlo: the secrecy rate that one design gives on many imperfect arrays."""

import numpy as np
from scipy.special import erf, erfinv

from dmrelay._model.draws import trial_draws
from dmrelay._model.model import Model
from dmrelay._phy.randomness import Keystream
from dmrelay._scenario.nodes import Eavesdropper
from dmrelay._units import FloatArray

LINEAR_IMPAIRMENTS = (
    *("gain_error_db", "phase_error_deg", "element_gains_db", "element_phases_deg"),
    *("element_order", "coupling_db", "coupling_phase_deg"),
)
"""Those that change the channel. The others act on a waveform, which a trial does not have."""


def secrecy_rates(model: Model, trials: int, seed: int) -> FloatArray:
    """Each trial draws the array's errors and every eavesdropper's true angle.

    The draws depend on the seed alone, so all points of a study meet the same luck, and the
    difference between two is far more exact than either.
    """
    scenario, nodes = model.scenario, model.scenario.untrusted_nodes
    angles_deg = [
        _true_angles_deg(node, trials, Keystream.seeded(seed, "angle", number))
        for number, node in enumerate(nodes)
    ]
    rates, gain = np.zeros(trials), scenario.path_loss.gain
    for some, draw in trial_draws(scenario, trials, seed):
        gains = [draw.gains(scenario.receiver.angle_deg)] + [
            draw.gains(angles_deg[number][some], f"node {number}")
            * np.sqrt(gain(node.distance_m) / gain(scenario.receiver.distance_m))
            for number, node in enumerate(nodes)
        ]
        powers = (model.powers(each.conj()) for each in gains)
        receiver, *leaks = (np.log2(1 + at.sinr(scenario.power.noise_mw)) / 2 for at in powers)
        rates[some] = np.maximum(receiver - np.max(leaks, axis=0, initial=0), 0)
    return rates


def _true_angles_deg(listener: Eavesdropper, trials: int, draws: Keystream) -> FloatArray:
    uniform = erf(draws.gaussian(trials).real.astype(float))  # between -1 and 1
    shares = erfinv(uniform * listener.error_coverage) / erfinv(listener.error_coverage)
    return np.asarray(listener.angle_deg + listener.max_error_deg * shares)
