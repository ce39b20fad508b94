"""One `srm` design beside cvxpy, and how a design's time grows with the array and its table."""

import json
import logging
import math
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize_scalar

from benchmarks.harness import Row, best_seconds, best_seconds_in_turns, require
from dmrelay._design.problem import reduce, unit
from dmrelay._design.reference import Paper, phi_of_beta
from dmrelay._model.channels import probe_gains
from dmrelay._report.design_summary import summarise
from dmrelay._scenario.array.response import Response
from dmrelay._scenario.scenario import Scenario, load_scenario
from dmrelay._workflows.solve import solve

SCENARIOS = Path(__file__).parents[1] / "scenarios"


def paper_program_rate(scenario: Scenario) -> float:
    """Algorithm 1 at 12 values of beta from Brent's search, with SCS at cvxpy's defaults."""
    paper = Paper(scenario)
    phi = phi_of_beta(paper, solver="SCS")
    search = minimize_scalar(
        lambda log_beta: math.log((1 + math.exp(log_beta)) / (1 + phi(math.exp(log_beta))), 4),
        bounds=(-12, math.log(paper.beta_max())),
        options={"maxiter": 12},
    )
    require(search.nfev == 12, f"the search took {search.nfev} values of beta")
    return -search.fun


def reduced_program_rate(scenario: Scenario) -> float:
    """The N x N program, compiled once, with Clarabel inside Brent's search over log beta."""
    problem = reduce(scenario)
    share, size = problem.message_share, len(problem.receiver)
    message, an = (cp.Variable((size, size), hermitian=True) for _ in range(2))
    tau, beta = cp.Variable(nonneg=True), cp.Parameter(nonneg=True)

    def heard(root: np.ndarray, covariance: cp.Expression) -> cp.Expression:
        root = root.reshape(size, -1)
        return cp.real(cp.trace(root @ root.conj().T @ covariance))

    noise, receiver = (1 - share) * message + an, unit(problem.receiver)
    snr = np.linalg.norm(problem.receiver) ** 2
    scale = 1 + (1 - share) * snr  # keeps tau near 1, which Clarabel needs
    rules = [message >> 0, an >> 0, cp.real(cp.trace(message + an)) <= tau]
    rules.append(heard(problem.receiver, noise) + tau == scale)
    rules.append(heard(problem.harvester, message + an) >= problem.demand * tau)
    for columns in problem.membership > 0:
        root = problem.eavesdroppers[:, columns]
        rules.append(share * heard(root, message) <= beta * (heard(root, noise) + tau))
    program = cp.Problem(cp.Maximize(heard(receiver, message)), rules)

    def loss(log_beta: float) -> float:
        beta.value = math.exp(log_beta)
        with warnings.catch_warnings(action="ignore"):
            sinr = program.solve(solver="CLARABEL") * share * snr / scale
        return math.log((1 + beta.value) / (1 + sinr), 4)

    return -minimize_scalar(loss, bounds=(-12, 5), options={"xatol": 0.05}).fun


def colluding_row(scenario: Scenario) -> Row:
    summary = summarise(scenario, solve(scenario, "colluding"))
    gap = summary["upper_bound"] - summary["colluding_secrecy_rate"]
    require(0 <= gap < 5e-3, f"colluding is {gap:.4f} bit/s/Hz from its bound")
    ours_s, plain_s = (
        best_seconds(partial(solve, scenario, scheme), repeats=20)
        for scheme in ("colluding", "worst-case")
    )
    times = f"{1e3 * ours_s:.0f} ms", f"{1e3 * plain_s:.0f} ms"
    return Row("One colluding design", "Our worst-case", *times, ours_s / plain_s, 20, at_most=True)


def table_rows(scenario: Scenario) -> list[Row]:
    """The whole command, on tables of the ideal array with a measurement's noise of -40 dB."""
    rng, found = np.random.default_rng(0), []

    def command(scheme: str, table: Path) -> None:
        changes = [f"--set=array.response='{table}'", "--set=source.angle_deg=70"]
        arguments = ["-m", "dmrelay", "solve", "paper", "--json", "--scheme", scheme, *changes]
        done = subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
        summary = json.loads(done.stdout)
        gap = summary["upper_bound"] - summary[f"{scheme.replace('-', '_')}_secrecy_rate"]
        require(0 <= gap < 5e-3, f"{scheme} is {gap:.4f} bit/s/Hz from its bound")

    with TemporaryDirectory() as folder:
        tables = {count: Path(folder, f"{count}.csv") for count in (18_000, 1_800)}
        for count, path in tables.items():
            gains = probe_gains(scenario, angles_deg := np.linspace(0, 180, count))
            gains *= 1 + 0.007 * rng.standard_normal((count, 2 * gains.shape[1])).view(complex)
            path.write_text(Response.from_rows("table", angles_deg, gains).to_csv())
        for scheme in ("worst-case", "colluding"):
            fine, coarse = (partial(command, scheme, path) for path in tables.values())
            fine_s, coarse_s = best_seconds_in_turns(fine, coarse, turns=2)
            work, times = f"{scheme} on 18,000 angles", (f"{fine_s:.2f} s", f"{coarse_s:.2f} s")
            found.append(Row(work, "On 1,800", *times, fine_s / coarse_s, 4, at_most=True))
    return found


def rows() -> list[Row]:
    logging.getLogger("dmrelay").setLevel(logging.ERROR)
    paper, large = (load_scenario(SCENARIOS / f"{name}.toml") for name in ("paper", "elements-256"))
    rate = summarise(paper, solve(paper))["secrecy_rate"]
    ours_s = best_seconds(lambda: solve(paper), repeats=200)

    def against(baseline: str, theirs, within: float, repeats: int, target: float) -> Row:
        rates = []
        theirs_s = best_seconds(lambda: rates.append(theirs(paper)), repeats)
        require(abs(rates[0] - rate) < within, f"{rate:.4f} and {rates[0]:.4f} bit/s/Hz")
        times = f"{1e3 * ours_s:.1f} ms", f"{1e3 * theirs_s:,.0f} ms"
        return Row("One srm design", baseline, *times, theirs_s / ours_s, target)

    summary = summarise(large, solve(large))
    require(summary["upper_bound"] - summary["secrecy_rate"] < 1e-4, "N = 256 misses its bound")
    large_s = best_seconds(lambda: solve(large), repeats=10)
    times = f"{1e3 * large_s:.0f} ms", f"{1e3 * ours_s:.1f} ms"
    return [
        against("The paper's program, SCS, 12 betas", paper_program_rate, 1e-3, 1, 500),
        against("The reduced program, Clarabel", reduced_program_rate, 1e-4, 5, 20),
        Row("srm at N = 256", "Our time at N = 6", *times, large_s / ours_s, 50, at_most=True),
        colluding_row(paper),
        *table_rows(paper),
    ]
