"""One design of a study, and the row of results that it gives."""

import logging
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from dmrelay._design.choice import SchemeChoice
from dmrelay._design.constraints import violations
from dmrelay._design.solve import quietly, solve
from dmrelay._design.summary import warnings_of
from dmrelay._errors import InfeasibleError, InputError, SolverError
from dmrelay._model.model import Model
from dmrelay._results.point import binomial_interval
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import to_db
from dmrelay._workflows.study.trials import secrecy_rates

_log = logging.getLogger(__name__)

_BREAKS = "the design"

Row = dict[str, Any]

DESIGN_COLUMNS = (
    *("secrecy_rate", "ergodic_secrecy_rate", "worst_case_secrecy_rate", "upper_bound"),
    *("receiver_sinr_db", "harvest_dbm", "an_share"),
)
LAST_COLUMNS = ("note", "format_version", "colluding_secrecy_rate")
"""A new column goes at the end, so that a script that counts columns keeps working."""
TRIAL_COLUMNS = (
    *("trials", "outages", "outage", "outage_low", "outage_high"),
    *("mean_rate", "first_percentile_rate"),
)


@dataclass(frozen=True)
class Case:
    scenario: Scenario
    scheme: SchemeChoice
    trials: int = 0
    seed: int = 0
    target_rate: float = 0.0


def evaluate(case: Case) -> Row:
    """The results, or a status and a note that say why there are none."""
    return solve_case(case)[0]


def solve_case(case: Case) -> tuple[Row, Model | None]:
    """`evaluate`, and the model of the design if there is one."""
    try:
        with quietly():  # the warnings go in the row's note
            design = solve(case.scenario, scheme=case.scheme)
    except (InputError, SolverError) as error:
        status = "infeasible" if isinstance(error, InfeasibleError) else "failed"
        return {"status": status, "note": _note(case, [str(error)])}, None
    model = Model(case.scenario, design.W, design.an_weights)
    if broken := violations(model):  # its rates would beat those of designs that keep to the rules
        return {
            "status": "infeasible",
            "note": f"{_BREAKS} {', and '.join(map(str, broken))}.",
        }, None
    sent = model.element_powers.summed()
    values = [
        model.secrecy_rate,
        model.ergodic_secrecy_rate,
        model.worst_case_secrecy_rate,
        design.upper_bound,
        to_db(model.sinr(case.scenario.receiver)),
        to_db(model.harvest_mw) if case.scenario.harvester else None,
        float(sent.an_mw / sent.total_mw) if sent.total_mw else None,
    ]
    row = dict(zip(DESIGN_COLUMNS, values, strict=True)) | _run_trials(case, model)
    row["colluding_secrecy_rate"] = model.colluding_secrecy_rate
    row |= {"status": "ok", "note": _note(case, warnings_of(model, design))}
    return {key: _rounded(value) for key, value in row.items()}, model


def in_order(rows: list[Row], key: str) -> tuple[list[Row], bool]:
    """The rows sorted by `key` if it holds only numbers, and whether it does."""
    numeric = all(type(row[key]) in (int, float) for row in rows)
    return sorted(rows, key=lambda row: row[key]) if numeric else rows, numeric


def warn_of_failures(rows: Collection[Row]) -> None:
    if notes := [row["note"] for row in rows if row["status"] == "failed"]:
        _log.warning("a scheme failed on %d designs. The first: %s", len(notes), notes[0])
    broken = [r for r in rows if r["status"] == "infeasible" and r["note"].startswith(_BREAKS)]
    for scheme, count in Counter(row["scheme"] for row in broken).items():
        note = next(row["note"] for row in broken if row["scheme"] == scheme)
        _log.warning("%s is INFEASIBLE in %d of its designs, with no rate: %s", scheme, count, note)


def _note(case: Case, messages: list[str]) -> str | None:
    return " ".join(text.removeprefix(f"{case.scenario.origin}: ") for text in messages) or None


def _run_trials(case: Case, model: Model) -> Row:
    if not case.trials:
        return {}
    rates = secrecy_rates(model, case.trials, case.seed)
    outages = int(np.count_nonzero(rates <= case.target_rate))
    counts = [case.trials, outages, outages / case.trials, *binomial_interval(outages, case.trials)]
    return dict(zip(TRIAL_COLUMNS, [*counts, rates.mean(), np.quantile(rates, 0.01)], strict=True))


def _rounded(value: object) -> object:
    """No solver is right to more digits than these."""
    return float(f"{value:.8g}") if isinstance(value, float) else value
