"""The paper's own programs in cvxpy, over w = vec(W) with N^2 entries.

This is slow, and its solvers lose their accuracy at a high SNR. It is here to be read beside the
paper (Zhou et al., arXiv:1803.05278), whose symbols it keeps, and to test the fast path against.
"""

# cvxpy hides its functions from type checkers.
# mypy: disable-error-code="attr-defined, no-untyped-call"

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize_scalar

from dmrelay._design.beams import split, tidy
from dmrelay._design.design import Design, Scheme
from dmrelay._design.problem import reduce
from dmrelay._design.sca import feasible_start
from dmrelay._design.slanr import slanr as fast_slanr
from dmrelay._design.slanr import slanr_bits
from dmrelay._design.srm import optimum
from dmrelay._errors import InputError, SolverError, option
from dmrelay._model.angle_error import covariance_root
from dmrelay._model.channels import channel
from dmrelay._model.model import Model
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray

Weights = tuple[ComplexArray, ComplexArray]
Expression = Any  # cvxpy's operators are not typed

_SCS = {"solver": "SCS", "eps": 1e-7, "max_iters": 20_000}
_DELTA = 1e-4  # Algorithm 2's tolerance, from the paper's Table II
_MAX_STEPS = 200
_ACCEPTED_GAP = 1e-3
_MAX_ELEMENTS = 10  # the semidefinite programs have N^4 unknowns


def design(scenario: Scenario, scheme: Scheme, **_parameters: float) -> Design:
    """The paper's design, for a scenario that the paper covers. Its schemes take no parameters."""
    for wrong, cause in (
        (scheme not in ("srm", "slanr", "sca"), f"the paper has no program for {scheme}"),
        (scenario.power.element_dbm is not None, "power.element_dbm: the paper has no such limit"),
        (scenario.source is None, "[source]: the paper's programs need one"),
        (any(node.antennas > 1 for node in scenario.eavesdroppers), "antennas: the paper has one"),
        (scenario.first_hop is not None, "[first_hop]: the paper has no such threat"),
        (scenario.array.elements > _MAX_ELEMENTS, f"array.elements: at most {_MAX_ELEMENTS} fit"),
    ):
        if wrong:
            raise InputError(f"{scenario.origin}: {cause}. Drop {option('reference')}.")
    problem = reduce(scenario)  # which refuses a harvest that is out of reach
    trace: tuple[float, ...] = ()
    if scheme == "sca":
        weights, trace = sca(scenario, problem.weights(feasible_start(problem)))
    else:
        weights = srm(scenario) if scheme == "srm" else slanr(scenario)
    # cvxpy's solvers meet the constraints less closely than a design must, and can fail unawares.
    merit = partial(slanr_bits, problem) if scheme == "slanr" else problem.rate
    beams = tidy(problem, problem.beams(*weights), merit)
    if scheme == "slanr" and merit(beams) < merit(fast_slanr(problem)) - _ACCEPTED_GAP:
        raise _failure(scenario)
    bound = None if scheme == "slanr" else optimum(problem)[1]
    return Design(*problem.weights(beams), scheme, bound, trace)


class Paper:
    """The paper's matrices, in units that make the relay's power and its input's both 1."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        power = scenario.power
        N = scenario.array.elements
        assert scenario.source
        h_sr = channel(scenario, scenario.source)
        input_mw = power.source_mw * np.vdot(h_sr, h_sr).real + power.noise_mw
        self.unit_of_w = math.sqrt(power.relay_mw / input_mw)
        self.P_s = power.source_mw / input_mw
        self.sigma2_r = power.noise_mw / input_mw
        # Each second-hop channel is divided by the receiver's gain, and its noise with it.
        h_rd = channel(scenario, scenario.receiver)
        g_rd = np.vdot(h_rd, h_rd).real
        self.sigma2 = power.noise_mw / (power.relay_mw * g_rd)
        self.H_rd = _outer(h_rd) / g_rd
        self.H_re = [
            _outer(covariance_root(scenario, node)) / g_rd for node in scenario.untrusted_nodes
        ]
        self.H_rp = np.zeros((N, N), complex)
        self.P_min_over_rho = 0.0
        if scenario.harvester:
            h_rp = channel(scenario, scenario.harvester)
            g_rp = np.vdot(h_rp, h_rp).real
            self.H_rp = _outer(h_rp) / g_rp
            self.P_min_over_rho = scenario.harvester.min_input_mw / (power.relay_mw * g_rp)

        S = _outer(h_sr.conj())
        I_N = np.eye(N)
        self.A_1 = np.kron(S, self.H_rd)
        self.A_2 = np.kron(I_N, self.H_rd)
        self.B_1 = [np.kron(S, H) for H in self.H_re]
        self.B_2 = [np.kron(I_N, H) for H in self.H_re]
        self.C_1 = np.kron(S, I_N)
        self.D_1 = np.kron(S, self.H_rp)
        self.D_2 = np.kron(I_N, self.H_rp)
        self.power_of_w = self.P_s * self.C_1 + self.sigma2_r * np.eye(N * N)
        self.G = self.P_s * self.D_1 + self.sigma2_r * self.D_2
        self.scale = self.sigma2 + self.sigma2_r  # of a normalisation, so that tau is near 1
        self.Q = cp.Variable((N * N, N * N), hermitian=True)
        self.Upsilon = cp.Variable((N, N), hermitian=True)
        self.tau = cp.Variable(nonneg=True)

    def beta_max(self) -> float:
        denominator = self.sigma2_r * (self.A_2 + self.sigma2 * np.eye(len(self.A_2)))
        return float(self.P_s * np.trace(np.linalg.solve(denominator, self.A_1)).real)

    def signal(self) -> Expression:
        return self.P_s * _trace(self.A_1, self.Q)

    def interference(self) -> Expression:
        forwarded = self.sigma2_r * _trace(self.A_2, self.Q)
        return forwarded + _trace(self.H_rd, self.Upsilon) + self.sigma2 * self.tau

    def leakage(self) -> Expression:
        return sum(self.P_s * _trace(B_1, self.Q) for B_1 in self.B_1)

    def limits(self) -> list[Expression]:
        power = _trace(self.power_of_w, self.Q) + cp.real(cp.trace(self.Upsilon))
        harvest = _trace(self.G, self.Q) + _trace(self.H_rp, self.Upsilon)
        least_harvest = self.P_min_over_rho * self.tau
        return [self.Q >> 0, self.Upsilon >> 0, power <= self.tau, harvest >= least_harvest]

    def eavesdroppers(self, beta: Expression) -> list[Expression]:
        noise = self.sigma2 * self.tau
        return [
            self.P_s * _trace(B_1, self.Q)
            <= beta * (self.sigma2_r * _trace(B_2, self.Q) + _trace(H, self.Upsilon) + noise)
            for B_1, B_2, H in zip(self.B_1, self.B_2, self.H_re, strict=True)
        ]

    def weights(self, w: ComplexArray, F: ComplexArray) -> Weights:
        """W and F in the scenario's units."""
        W = self.unit_of_w * w.reshape(len(F), len(F), order="F")
        return W, math.sqrt(self.scenario.power.relay_mw) * F


def phi_of_beta(paper: Paper, **options: Any) -> Callable[[float], float]:
    """The inner problem of Algorithm 1, after the Charnes-Cooper transformation."""
    beta = cp.Parameter(nonneg=True)
    rules = [paper.interference() / paper.scale == 1, *paper.eavesdroppers(beta)]
    problem = cp.Problem(cp.Maximize(paper.signal()), rules + paper.limits())

    def phi(value: float) -> float:
        beta.value = value
        return _solve(paper, problem, **options) / float(paper.scale)

    return phi


def srm(scenario: Scenario) -> Weights:
    """Algorithm 1. It searches log beta, since the paper's even steps pass over the optimum."""
    paper = Paper(scenario)
    phi = phi_of_beta(paper)
    top = math.log(paper.beta_max())
    search = minimize_scalar(
        lambda log_beta: math.log1p(math.exp(log_beta)) - math.log1p(phi(math.exp(log_beta))),
        bounds=(min(top, 0) - 10, top),
        options={"xatol": 0.05},
    )
    phi(math.exp(search.x))  # which leaves the solution in the variables
    return _rank_one(paper)


def slanr(scenario: Scenario) -> Weights:
    """Max-SLANR, after the Charnes-Cooper transformation."""
    paper = Paper(scenario)
    rules = [(paper.leakage() + paper.interference()) / paper.scale == 1, *paper.limits()]
    _solve(paper, cp.Problem(cp.Maximize(paper.signal()), rules))
    return _rank_one(paper)


def sca(scenario: Scenario, weights: Weights) -> tuple[Weights, tuple[float, ...]]:
    """Algorithm 2 from a feasible start, and the rate at each step."""
    paper = Paper(scenario)
    model = Model(scenario, *weights)
    rates = [model.secrecy_rate]
    for _ in range(_MAX_STEPS):
        weights = _sca_step(paper, model)
        model = Model(scenario, *weights)
        rates.append(model.secrecy_rate)
        if abs(rates[-1] - rates[-2]) < _DELTA:
            break
    return weights, tuple(rates)


def _rank_one(paper: Paper) -> Weights:
    """Weights as good as the relaxed solution in the paper's variables, whatever its rank.

    The paper proves that they exist (Lemmas 1 and 2) by minimising the power among the optimal
    points. That program has no interior, so solvers stall on it, and any slack that gives it one
    moves the design by the slack's square root. Instead, w is the part of Q that brings the
    receiver its message, and AN takes the place of the rest: no power changes, and no one gains.
    """
    Q, Upsilon, tau = (np.asarray(x.value) for x in (paper.Q, paper.Upsilon, paper.tau))
    if not tau > 0:
        raise _failure(paper.scenario)
    root = _root(Q / tau).conj().T
    w, *rest = split(root, _root(paper.A_1)[-1] @ root).T
    N = len(Upsilon)
    relay_input = paper.power_of_w[::N, ::N].T  # its covariance, from that matrix's Kronecker form
    others = [part.reshape(N, N, order="F") for part in rest]
    Omega = Upsilon / tau + sum(W @ relay_input @ W.conj().T for W in others)
    return paper.weights(w, _root(Omega).conj().T)


def _sca_step(paper: Paper, model: Model) -> Weights:
    """The second-order cone program at the present design. A name ending in 0 has a tilde."""
    scenario = paper.scenario
    sigma2 = paper.sigma2
    w0 = model.W.ravel(order="F") / paper.unit_of_w
    v0 = model.an_weights[:, 0] / math.sqrt(scenario.power.relay_mw)
    r1_0 = 1 + model.sinr(scenario.receiver)
    r2_0 = 1 / (1 + max(map(model.mean_sinr, scenario.untrusted_nodes), default=0.0))
    w = cp.Variable(len(w0), complex=True)
    v = cp.Variable(len(v0), complex=True)
    r1 = r1_0 * cp.Variable()
    r2 = r2_0 * cp.Variable()

    def square(A: ComplexArray, x: Expression) -> Expression:
        return cp.sum_squares(_root(A) @ x)

    def F(A: ComplexArray, x: Expression, x0: ComplexArray, r: Expression, r0: float) -> Expression:
        """The first-order expansion of x^H A x / r."""
        return 2 * cp.real(x0.conj() @ A @ x) / r0 - np.vdot(x0, A @ x0).real * r / r0**2

    rules: list[Expression] = [
        square(paper.sigma2_r * paper.A_2 / sigma2, w) + square(paper.H_rd / sigma2, v) + 1
        <= F(paper.P_s * paper.A_1 / sigma2, w, w0, r1 - 1, r1_0 - 1),
        square(paper.power_of_w, w) + cp.sum_squares(v) <= 1,
        F(paper.G, w, w0, 1, 1) + F(paper.H_rp, v, v0, 1, 1) >= paper.P_min_over_rho,
        r2 <= 1,
    ]
    for B_1, B_2, H in zip(paper.B_1, paper.B_2, paper.H_re, strict=True):
        noise = sigma2 * (2 / r2_0 - r2 / r2_0**2)
        rules.append(
            square(paper.P_s * B_1 + paper.sigma2_r * B_2, w) + square(H, v) + sigma2
            <= F(paper.sigma2_r * B_2, w, w0, r2, r2_0) + F(H, v, v0, r2, r2_0) + noise
        )
    psi = cp.geo_mean(cp.hstack([r1 / r1_0, r2 / r2_0]))  # t grows with psi, so it can go
    _solve(paper, cp.Problem(cp.Maximize(psi), rules), solver="CLARABEL")
    return paper.weights(np.asarray(w.value), np.asarray(v.value)[:, None])


def _solve(paper: Paper, problem: cp.Problem, **options: Any) -> float:
    options = options or _SCS
    try:
        with warnings.catch_warnings(action="ignore"):  # the result is judged, not the status
            value = float(problem.solve(**options))
    except (cp.SolverError, TypeError):
        value = math.nan
    if not math.isfinite(value):
        raise _failure(paper.scenario)
    return value


def _failure(scenario: Scenario) -> SolverError:
    return SolverError(
        f"{scenario.origin}: cvxpy could not solve the paper's program, as happens at a high SNR. "
        f"Drop {option('reference')}."
    )


def _trace(A: ComplexArray, X: Expression) -> Expression:
    return cp.real(cp.sum(cp.multiply(A.T, X)))


def _outer(root: ComplexArray) -> ComplexArray:
    root = root.reshape(len(root), -1)
    return root @ root.conj().T


def _root(A: Any) -> ComplexArray:
    """R with R^H R = A. The last row is the strongest."""
    values, axes = np.linalg.eigh(A)
    return np.asarray((axes * np.sqrt(np.maximum(values, 0))).conj().T)
