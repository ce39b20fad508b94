"""A study's trials, where the relay knows each drawn channel and where it does not."""

from collections.abc import Iterator
from functools import partial

import dmrelay
from benchmarks.harness import Row, best_seconds_in_turns, require
from dmrelay._workflows.study.case import Case, evaluate

TRIALS = 10_000


def rows() -> Iterator[Row]:
    def trials(rician_k_db: float, *, known: bool) -> partial[dict[str, float]]:
        fading = {"rician_k_db": rician_k_db, "known": known}
        scenario = dmrelay.load_scenario("paper").with_values({"fading": fading})
        return partial(evaluate, Case(scenario, "nsp", TRIALS))

    # Where nothing fades, there is nothing to know.
    gap = trials(200, known=True)()["mean_rate"] - trials(200, known=False)()["mean_rate"]
    require(abs(gap) < 1e-6, "the mean rates with no fading")
    known_s, blind_s = best_seconds_in_turns(trials(0, known=True), trials(0, known=False), 9)
    yield Row(
        f"{TRIALS:,} trials of nsp with fading.known",
        "The same without",
        f"{1e3 * known_s:.0f} ms",
        f"{1e3 * blind_s:.0f} ms",
        known_s / blind_s,
        3,
        at_most=True,
    )
