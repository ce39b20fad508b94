"""One `srm` design beside cvxpy, and how a design's time grows with its scenario."""

import json
import logging
import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize_scalar

from benchmarks.harness import Row, best_seconds, best_seconds_in_turns, require
from benchmarks.startup import python
from dmrelay._design.design import ROBUSTNESS_COST
from dmrelay._design.problem import reduce, unit
from dmrelay._design.reference import Paper, phi_of_beta
from dmrelay._model.channels import channel_of
from dmrelay._model.site import random_places
from dmrelay._report.design_summary import summarise
from dmrelay._scenario.array.response import Response
from dmrelay._scenario.places import Places
from dmrelay._scenario.scenario import Scenario, load_scenario
from dmrelay._workflows.solve import solve

SCENARIOS = Path(__file__).parents[1] / "scenarios"
TABLE_ALLOWANCE = 0.1  # bit/s/Hz: a rate allows for a table's noise, and its bound does not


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


def command_rows(paper: Scenario) -> Iterator[Row]:
    """Whole commands, each beside a smaller or a simpler one."""
    with TemporaryDirectory() as folder:

        def solving(scenario: str, *changes: str, scheme: str = "worst-case") -> Callable[[], None]:
            arguments = [scenario, "--scheme", scheme, *(f"--set={each}" for each in changes)]
            return partial(solve_command, folder, scheme, arguments)

        def on_table(count: int, scheme: str) -> Callable[[], None]:
            path = write_response(paper, count, Path(folder))
            return solving(
                "paper", f"array.response='{path}'", "source.angle_deg=70", scheme=scheme
            )

        for scheme in ("worst-case", "colluding"):
            fine, coarse = on_table(18_000, scheme), on_table(1_800, scheme)
            yield beside(f"{scheme} on 18,000 angles", fine, "On 1,800", coarse, target=4)

        large, small = (solving("guarded", f"array.elements={count}") for count in (128, 32))
        yield beside("A guard zone with 128 elements", large, "With 32", small, target=6)

        jamming = "first_hop.jam_dbm=30", "first_hop.clear_m=50", "guard.nearest_m=10"
        jammed = solving("guarded", "array.elements=32", "power.source_dbm=20", *jamming)
        yield beside("32 elements and a jammed first hop", jammed, "Without it", small, target=3)

        many, few = (solving(write_site(count, Path(folder))) for count in (50_000, 5_000))
        yield beside("A site of 50,000 places", many, "Of 5,000", few, target=3)

        drawing = "solve", "office", "--scheme", "worst-case", "--plot", "map.png"
        plot = partial(python, folder, "-m", "dmrelay", *drawing)
        sweep = partial(python, folder, "-m", "dmrelay", "sweep")
        yield beside("A room's design and map", plot, "The default sweep", sweep, target=2)


def solve_command(bytecode: str, scheme: str, arguments: list[str]) -> None:
    summary = json.loads(python(bytecode, "-m", "dmrelay", "solve", "--json", *arguments))
    rate = summary[f"{scheme.replace('-', '_')}_secrecy_rate"]
    require(rate > 0.5, f"{arguments} leaves {rate:.4f} bit/s/Hz")
    if summary["upper_bound"] is not None:  # a site has none
        gap = summary["upper_bound"] - rate
        given_up = ROBUSTNESS_COST if summary["guard"] else 0
        if any("array.response" in argument for argument in arguments):
            given_up = TABLE_ALLOWANCE
        require(0 <= gap < given_up + 5e-3, f"{arguments} is {gap:.4f} bit/s/Hz from its bound")


def beside(
    work: str,
    ours: Callable[[], object],
    baseline: str,
    theirs: Callable[[], object],
    target: float,
) -> Row:
    """The first turn also compiles the bytecode."""
    ours_s, theirs_s = best_seconds_in_turns(ours, theirs, turns=2)
    times = f"{ours_s:.2f} s", f"{theirs_s:.2f} s"
    return Row(work, baseline, *times, ours_s / theirs_s, target, at_most=True)


def write_response(scenario: Scenario, count: int, folder: Path) -> Path:
    """A table of the ideal array, with a measurement's noise of -40 dB."""
    angles_deg = np.linspace(0, 180, count)
    gains = channel_of(scenario).gains(Places.on_arc(angles_deg, scenario.receiver.distance_m))
    noise = np.random.default_rng(0).standard_normal((count, 2 * gains.shape[1])).view(complex)
    path = folder / f"response-{count}.csv"
    path.write_text(Response.from_rows("table", angles_deg, gains * (1 + 0.007 * noise)).to_csv())
    return path


def write_site(count: int, folder: Path) -> str:
    """The path of a scenario whose table has this many places of `office`."""
    room = load_scenario("office")
    places = Places.of([room.receiver.place]) + random_places(room, count, np.random.default_rng(1))
    gains = channel_of(room).gains(places)
    np.savez(folder / f"site-{count}.npz", positions_m=places.positions_m, gains=gains)
    path = folder / f"site-{count}.toml"
    path.write_text(
        f'array.elements = 6\nsite.table = "site-{count}.npz"\nguard.radius_m = 0.5\n'
        "power = {relay_dbm = 0, noise_dbm = -75}\nreceiver.position_m = [0.3, 2.5]\n"
    )
    return str(path)


def rows() -> list[Row]:
    # `solve` works out its warnings, as it does by default, but they are not printed.
    logging.getLogger("dmrelay").addHandler(logging.NullHandler())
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
        *command_rows(paper),
    ]
