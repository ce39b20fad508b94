"""Turns of the live loop, each with a new design, beside one design by the paper's program."""

import logging

from benchmarks.harness import Row, best_seconds_in_turns, require
from benchmarks.solver import paper_program_rate
from dmrelay import live, load_scenario

TURNS = 50


def walk() -> None:
    """The receiver moves a degree a turn. All four probes count every frame."""
    scenario = load_scenario("lecture").with_values({"receiver.angle_deg": 90 - TURNS / 2})
    with live(scenario) as link:
        before = next(link)
        for _ in range(TURNS):
            link.change({"receiver.angle_deg": link.scenario.receiver.angle_deg + 1})
            turn = next(link)
            require(turn.model is not before.model or turn.frame == 2, "a design was used twice")
            require(turn.probes[0].bits >= 20_000, "the receiver counted too few bits")
            require(turn.probes[0].ber == 0, "the beam did not follow the receiver")
            before = turn


def rows() -> list[Row]:
    logging.getLogger("dmrelay").setLevel(logging.ERROR)
    paper = load_scenario("paper")
    ours_s, theirs_s = best_seconds_in_turns(walk, lambda: paper_program_rate(paper), turns=2)
    times = f"{ours_s:.2f} s", f"{theirs_s:.2f} s"
    work = f"{TURNS} live turns with a guard zone"
    return [Row(work, "One design by the paper's program", *times, ours_s / theirs_s, 1, True)]
