"""Monte Carlo: the secrecy rate that one design gives on many imperfect arrays."""

import numpy as np
from scipy.special import erf, erfinv

from dmrelay._array import channel, channels
from dmrelay._bench.impairments import element_matrix
from dmrelay._model import Model
from dmrelay._scenario import Eavesdropper
from dmrelay._units import FloatArray
from dmrelay._waveform.randomness import Keystream

LINEAR_IMPAIRMENTS = (
    *("gain_error_db", "phase_error_deg", "element_gains_db", "element_phases_deg"),
    *("element_order", "coupling_db", "coupling_phase_deg"),
)
"""Those that change the channel. The others act on a waveform, which a trial does not have."""

_TRIALS_AT_ONCE = 128


def secrecy_rates(model: Model, trials: int, seed: int) -> FloatArray:
    """Each trial draws the array's errors and every eavesdropper's true angle.

    The draws depend on the seed alone, so all points of a study meet the same luck, and the
    difference between two is far more exact than either. Trial 0 has a sweep's array.
    """
    scenario, elements = model.scenario, model.scenario.array.elements
    arrays = Keystream.seeded(seed, "elements")
    listeners = [
        (listener, _true_angles_deg(listener, trials, Keystream.seeded(seed, "angle", number)))
        for number, listener in enumerate(scenario.listeners)
    ]
    rates = np.empty(trials)
    for start in range(0, trials, _TRIALS_AT_ONCE):
        some = slice(start, min(start + _TRIALS_AT_ONCE, trials))
        h = np.empty((some.stop - start, 1 + len(listeners), elements), complex)
        h[:, 0] = channel(scenario, scenario.receiver)
        for node, (listener, angles_deg) in enumerate(listeners, 1):
            h[:, node] = channels(scenario, angles_deg[some], listener.distance_m)
        for nodes in h:  # h^H A s is (A^H h)^H s, so the array's faults move into the channel
            nodes[:] = nodes @ element_matrix(scenario.impairments, elements, arrays).conj()
        sinr = model.powers(h.reshape(-1, elements)).sinr(scenario.power.noise_mw)
        capacities = np.log2(1 + sinr.reshape(len(h), -1)) / 2
        rates[some] = capacities[:, 0] - capacities[:, 1:].max(axis=1, initial=0)
    return np.asarray(np.maximum(rates, 0))


def _true_angles_deg(listener: Eavesdropper, trials: int, draws: Keystream) -> FloatArray:
    uniform = erf(draws.gaussian(trials).real.astype(float))  # between -1 and 1
    shares = erfinv(uniform * listener.error_coverage) / erfinv(listener.error_coverage)
    return np.asarray(listener.angle_deg + listener.max_error_deg * shares)
