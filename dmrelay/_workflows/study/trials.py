"""Monte Carlo: the secrecy rate that one design gives on many imperfect arrays."""

import numpy as np
from scipy.special import erf, erfinv

from dmrelay._model.channels import channel, channels
from dmrelay._model.impairments import element_matrix
from dmrelay._model.model import Model
from dmrelay._phy.randomness import Keystream
from dmrelay._scenario.nodes import Eavesdropper
from dmrelay._units import FloatArray, from_db

LINEAR_IMPAIRMENTS = (
    *("gain_error_db", "phase_error_deg", "element_gains_db", "element_phases_deg"),
    *("element_order", "coupling_db", "coupling_phase_deg"),
)
"""Those that change the channel. The others act on a waveform, which a trial does not have."""

_ENTRIES_AT_ONCE = 1 << 16


def secrecy_rates(model: Model, trials: int, seed: int) -> FloatArray:
    """Each trial draws the array's errors and every eavesdropper's true angle.

    The draws depend on the seed alone, so all points of a study meet the same luck, and the
    difference between two is far more exact than either.
    """
    scenario, elements = model.scenario, model.scenario.array.elements
    errors, listeners = scenario.impairments, scenario.untrusted_nodes
    draws = Keystream.seeded(seed, "trials")
    steady = errors.model_copy(update={"gain_error_db": 0.0, "phase_error_deg": 0.0})
    wiring = element_matrix(steady, elements, draws)
    angles_deg = [
        _true_angles_deg(listener, trials, Keystream.seeded(seed, "angle", number))
        for number, listener in enumerate(listeners)
    ]
    rates, step = np.zeros(trials), _ENTRIES_AT_ONCE // elements
    for start in range(0, trials, step):
        some = slice(start, start + step)
        normal = draws.gaussian(len(rates[some]), elements, power=2.0).astype(complex)
        gains = np.sqrt(from_db(errors.gain_error_db * normal.real))
        gains = gains * np.exp(1j * np.radians(errors.phase_error_deg * normal.imag))
        nodes = [channel(scenario, scenario.receiver)] + [
            channels(scenario, true_deg[some], listener.distance_m)
            for listener, true_deg in zip(listeners, angles_deg, strict=True)
        ]
        # h^H A s is (A^H h)^H s, so the array's faults move into the channel.
        powers = (model.powers(h @ wiring.conj() * gains.conj()) for h in nodes)
        receiver, *leaks = (np.log2(1 + at.sinr(scenario.power.noise_mw)) / 2 for at in powers)
        rates[some] = np.maximum(receiver - np.max(leaks, axis=0, initial=0), 0)
    return rates


def _true_angles_deg(listener: Eavesdropper, trials: int, draws: Keystream) -> FloatArray:
    uniform = erf(draws.gaussian(trials).real.astype(float))  # between -1 and 1
    shares = erfinv(uniform * listener.error_coverage) / erfinv(listener.error_coverage)
    return np.asarray(listener.angle_deg + listener.max_error_deg * shares)
