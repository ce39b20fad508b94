"""From a scenario to a design, by the reduced program in cvxpy."""

import time
import warnings

import numpy as np

from dmrelay._array import channel, covariance_root
from dmrelay._design.design import Design, Scheme
from dmrelay._errors import InfeasibleError, SolverError
from dmrelay._scenario import Scenario


def solve(scenario: Scenario, scheme: Scheme = "srm", *, reference: bool = False) -> Design:
    """The relay's weights for a scenario."""
    import cvxpy as cp
    from scipy.optimize import minimize_scalar

    if scheme != "srm" or reference:
        raise SolverError(f"the scheme {scheme} is not built yet. Use srm.")
    start_s = time.perf_counter()
    power, n = scenario.power, scenario.array.elements
    source = channel(scenario, scenario.source)
    gamma = power.source_mw * np.vdot(source, source).real / power.noise_mw
    k = gamma / (1 + gamma)
    scale = np.sqrt(power.relay_mw / power.noise_mw)
    d = scale * channel(scenario, scenario.receiver)
    snr = np.vdot(d, d).real
    X, Y = (cp.Variable((n, n), hermitian=True) for _ in range(2))
    tau, beta = cp.Variable(nonneg=True), cp.Parameter(nonneg=True)

    def heard(root, matrix):
        root = root.reshape(n, -1)
        return cp.real(cp.trace(root @ root.conj().T @ matrix))

    rules = [X >> 0, Y >> 0, cp.real(cp.trace(X + Y)) <= tau]
    rules.append((1 - k) * heard(d, X) + heard(d, Y) + tau == 1 + (1 - k) * snr)
    for listener in scenario.listeners:
        e = scale * covariance_root(scenario, listener)
        rules.append(k * heard(e, X) <= beta * ((1 - k) * heard(e, X) + heard(e, Y) + tau))
    if harvester := scenario.harvester:
        p = channel(scenario, harvester) * np.sqrt(
            harvester.efficiency * power.relay_mw / harvester.min_mw
        )
        if np.vdot(p, p).real < 1:
            raise InfeasibleError(f"{scenario.origin}: harvester.min_dbm is out of reach.")
        rules.append(heard(p, X + Y) >= tau)
    problem = cp.Problem(cp.Maximize(heard(d, X) / snr), rules)

    def loss(log_beta):
        beta.value = np.exp(log_beta)
        try:
            with warnings.catch_warnings(action="ignore"):
                value = problem.solve(solver="CLARABEL")
        except cp.SolverError:
            return 0.0
        return np.log1p(beta.value) - np.log1p(k * value * snr / (1 + (1 - k) * snr))

    loss(minimize_scalar(loss, bounds=(-12, 2), options={"xatol": 0.05}).x)
    c = X.value @ d / np.sqrt(np.vdot(d, X.value @ d).real * tau.value)
    values, vectors = np.linalg.eigh((X.value + Y.value) / tau.value - np.outer(c, c.conj()))
    keep = values >= min(1e-6, values[-1])
    F = vectors[:, keep] * np.sqrt(np.abs(values[keep]) * power.relay_mw)
    W = np.outer(c, source.conj()) * scale / np.sqrt(1 + gamma) / np.linalg.norm(source)
    return Design(W, F, scheme, solve_seconds=time.perf_counter() - start_s)
