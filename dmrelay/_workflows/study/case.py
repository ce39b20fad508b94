"""One design of a study, and the row of results that it gives."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from dmrelay._design.choice import SchemeChoice, base_name
from dmrelay._design.constraints import FEASIBLE_WITHIN, violations
from dmrelay._design.decodability import readable_sinr
from dmrelay._design.design import BASELINES
from dmrelay._design.solve import quietly, solve
from dmrelay._design.summary import warnings_of
from dmrelay._errors import InfeasibleError, InputError, SolverError
from dmrelay._model.model import Model
from dmrelay._results.point import binomial_interval
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import from_db, to_db
from dmrelay._workflows.study.columns import DESIGN_COLUMNS, OUTAGE_COLUMNS
from dmrelay._workflows.study.trials import run_trials

_log = logging.getLogger(__name__)

_BREAKS = "the design"

Row = dict[str, Any]


@dataclass(frozen=True)
class Case:
    """The fields but `scheme` are those of `Study`."""

    scenario: Scenario
    scheme: SchemeChoice
    trials: int = 0
    seed: int = 0
    target_rate: float = 0.0
    target_harvest_dbm: float | None = None
    keep_infeasible: bool = False

    @property
    def rates_infeasible(self) -> bool:
        """Whether a design that breaks a constraint is rated. It could beat those that do not."""
        return self.keep_infeasible or base_name(cast(str, self.scheme)) in BASELINES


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
    broken = violations(model)
    verdict: Row = {"status": "infeasible", "note": f"{_BREAKS} {', and '.join(map(str, broken))}."}
    if not broken:
        verdict = {"status": "ok", "note": _note(case, warnings_of(model, design))}
    elif not case.rates_infeasible:
        return verdict, None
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
    row["eavesdropper_can_read"] = model._worst_sinr >= readable_sinr(case.scenario)
    return {key: rounded(value) for key, value in (row | verdict).items()}, model


def brought_up_to_date(case: Case, row: Row) -> Row | None:
    """A stored result as `evaluate` would give it now, or None if it must be solved again."""
    if "secrecy_rate" not in row:
        return None if _breaks_a_constraint(row) and case.rates_infeasible else row
    if row["status"] == "infeasible" and not case.rates_infeasible:
        return {"status": row["status"], "note": row["note"]}
    if "eavesdropper_can_read" in row:
        return row
    # Older releases left the room out of the trials, and said only in the note who can read.
    if case.trials and case.scenario.room.sizes:
        return None
    return row | {"eavesdropper_can_read": " can read it. " in (row["note"] or "")}


def grouped(rows: list[Row], keys: Sequence[str]) -> dict[tuple[str, ...], list[Row]]:
    """The rows that share their values of the `keys`, in the order of their first appearance."""
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(str(row[key]) for key in keys), []).append(row)
    return groups


def in_order(rows: list[Row], key: str) -> tuple[list[Row], bool]:
    """The rows sorted by `key` if it holds only numbers, and whether it does."""
    numeric = all(type(row[key]) in (int, float) for row in rows)
    return sorted(rows, key=lambda row: row[key]) if numeric else rows, numeric


def warn_of_failures(rows: Collection[Row]) -> None:
    if notes := [row["note"] for row in rows if row["status"] == "failed"]:
        _log.warning("a scheme failed on %d designs. The first: %s", len(notes), notes[0])
    broken = [row for row in rows if _breaks_a_constraint(row) and row.get("secrecy_rate") is None]
    for (scheme,), own in grouped(broken, ["scheme"]).items():
        _log.warning(
            "%s is INFEASIBLE in %d of its designs, with no rate: %s To rate them anyway, set "
            "keep_infeasible in the study.",
            *(scheme, len(own), own[0]["note"]),
        )


def _breaks_a_constraint(row: Row) -> bool:
    """Whether the row has a design that is infeasible, and not one for which none was found."""
    return bool(row["status"] == "infeasible" and row["note"].startswith(_BREAKS))


def _note(case: Case, messages: list[str]) -> str | None:
    return " ".join(text.removeprefix(f"{case.scenario.origin}: ") for text in messages) or None


def _run_trials(case: Case, model: Model) -> Row:
    if not case.trials:
        return {}
    rates, harvests_mw = run_trials(model, case.trials, case.seed)
    row = {"trials": case.trials, **_outage("", rates <= case.target_rate)}
    row |= {"mean_rate": rates.mean(), "first_percentile_rate": np.quantile(rates, 0.01)}
    if harvester := case.scenario.harvester:
        own_dbm = case.target_harvest_dbm
        target_mw = from_db(harvester.min_dbm if own_dbm is None else own_dbm)
        # An optimal design meets the demand only to the solver's accuracy.
        row |= _outage("harvest_", harvests_mw * (1 + FEASIBLE_WITHIN) < target_mw)
    return row


def _outage(prefix: str, failed: NDArray[np.bool_]) -> Row:
    count, trials = int(np.count_nonzero(failed)), len(failed)
    values = count, count / trials, *binomial_interval(count, trials)
    return {prefix + column: value for column, value in zip(OUTAGE_COLUMNS, values, strict=True)}


def rounded(value: object) -> object:
    """No solver is right to more digits than these."""
    return float(f"{value:.8g}") if isinstance(value, float) else value
