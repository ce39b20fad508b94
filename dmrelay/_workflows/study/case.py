"""One design of a study, and the row of results that it gives."""

import logging
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dmrelay._design.choice import base_name
from dmrelay._design.constraints import FEASIBLE_WITHIN, violations
from dmrelay._design.coverage import coverage_of
from dmrelay._design.design import BASELINES, Design
from dmrelay._design.solve import design_for
from dmrelay._errors import InfeasibleError, InputError, SolverError
from dmrelay._model.model import Model
from dmrelay._model.transmission import Transmission
from dmrelay._report.design_warnings import infeasible, warnings_of
from dmrelay._results.point import binomial_interval
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import from_db, to_db
from dmrelay._workflows.processes import on_cluster, on_processes, usable_cores
from dmrelay._workflows.study.table import (
    OUTAGE_COLUMNS,
    TRUSTED_HARVESTER,
    WORST_CASE,
    Row,
    grouped,
    rounded,
)
from dmrelay._workflows.study.trials import run_trials

_log = logging.getLogger(__name__)

_BREAKS = "the design"  # how the note starts where a design was found, but is infeasible
# Sending a task to a worker takes about as long as a quick design, so several go together.
_LARGEST_BATCH = 8
_FEWEST_BATCHES = 64


@dataclass(frozen=True)
class Case:
    """The fields but `scheme` are those of `Study`."""

    scenario: Scenario
    scheme: str
    trials: int = 0
    seed: int = 0
    target_rate: float = 0.0
    target_harvest_dbm: float | None = None
    keep_infeasible: bool = False

    @property
    def rates_infeasible(self) -> bool:
        """Whether a design that breaks a constraint is rated. It could beat those that do not."""
        return self.keep_infeasible or base_name(self.scheme) in BASELINES

    @property
    def solves_each_trial(self) -> bool:
        """The designs of `nsp` and `mrt` can be turned instead, unless they forward jamming."""
        fading = self.scenario.fading
        hop = self.scenario.first_hop
        matched = base_name(self.scheme) in ("nsp", "mrt") and not (hop and hop.jam_mw)
        return bool(fading and fading.known and not matched)


def evaluate(case: Case) -> Row:
    """The results, or a status and a note that say why there are none."""
    try:
        return _rated(case, design_for(case.scenario, case.scheme))
    except (InputError, SolverError) as error:
        status = "infeasible" if isinstance(error, InfeasibleError) else "failed"
        return {"status": status, "note": _note(case, [str(error)])}


def evaluate_all(
    function: Callable[[Case], Row],
    cases: Mapping[int, Case],
    workers: int | None,
    scheduler: str | None,
) -> Generator[tuple[int, Row], None, None]:
    """Each case's number and row, once, in the order of finishing. Close it to stop early."""
    items = list(cases.items())
    size = min(_LARGEST_BATCH, len(items) // _FEWEST_BATCHES) or 1
    batches = [items[start : start + size] for start in range(0, len(items), size)]
    work = partial(_evaluate_batch, function)
    if scheduler and batches:
        finished = on_cluster(work, batches, scheduler)
    else:
        finished = on_processes(work, batches, workers or usable_cores())
    with closing(finished):
        for batch in finished:
            yield from batch


def breaks_a_constraint(row: Row) -> bool:
    """Whether the row has a design that is infeasible, and not one for which none was found."""
    return bool(row["status"] == "infeasible" and row["note"].startswith(_BREAKS))


def warn_of_failures(rows: list[Row]) -> None:
    notes = [row["note"] for row in rows if row["status"] == "failed"]
    if notes:
        _log.warning("a scheme failed on %d of the designs. The first: %s", len(notes), notes[0])
    unrated = [row for row in rows if breaks_a_constraint(row) and row.get(WORST_CASE) is None]
    for own in grouped(unrated, ["scheme"]):
        _log.warning(
            "%s is INFEASIBLE in %d of its designs, with no rate: %s To rate them anyway, set "
            "keep_infeasible in the study.",
            own[0]["scheme"],
            len(own),
            own[0]["note"],
        )


def _evaluate_batch(
    function: Callable[[Case], Row], batch: list[tuple[int, Case]]
) -> list[tuple[int, Row]]:
    return [(number, function(case)) for number, case in batch]


def _rated(case: Case, design: Design) -> Row:
    model = design.model
    broken = infeasible(model)
    if broken:
        row: Row = {"status": "infeasible", "note": broken.removeprefix("INFEASIBLE: ")}
        if not case.rates_infeasible:
            return row
    else:
        row = {"status": "ok", "note": _note(case, warnings_of(model, design))}
    row |= _figures(model)
    row["upper_bound"] = design.upper_bound
    if case.trials:
        row |= _trials(case, model)
    return {key: rounded(value) for key, value in row.items()}


def _note(case: Case, messages: list[str]) -> str | None:
    return " ".join(text.removeprefix(f"{case.scenario.origin}: ") for text in messages) or None


def _figures(model: Model) -> Row:
    """What the design gives on the channels that it was made for."""
    coverage = coverage_of(model)
    readers = [reader.name for reader in coverage.readers]
    if coverage.trusted_readers:
        readers.append(TRUSTED_HARVESTER)
    sent = model.element_powers.summed()
    return {
        "secrecy_rate": model.secrecy_rate,
        "ergodic_secrecy_rate": model.ergodic_secrecy_rate,
        WORST_CASE: coverage.rate,
        "colluding_secrecy_rate": model.colluding_secrecy_rate,
        "receiver_sinr_db": to_db(model.sinr(model.scenario.receiver)),
        "harvest_dbm": to_db(model.harvest_mw) if model.scenario.harvester else None,
        "harvest_mw": model.harvest_mw if model.scenario.harvester else None,
        "an_share": float(sent.an_mw / sent.total_mw) if sent.total_mw else None,
        "eavesdropper_can_read": bool(coverage.readers),
        "uncovered_share": model.uncovered_share,
        "readers": ", ".join(readers) or None,
    }


def _trials(case: Case, model: Model) -> Row:
    redesign = partial(_redesign, case) if case.solves_each_trial else None
    rates, colluding_rates, harvests_mw = run_trials(model, case.trials, case.seed, redesign)
    row = {"trials": case.trials, **_outage("", rates <= case.target_rate)}
    row |= {"mean_rate": rates.mean(), "first_percentile_rate": np.quantile(rates, 0.01)}
    row |= _outage("colluding_", colluding_rates <= case.target_rate)
    harvester = case.scenario.harvester
    if harvester:
        own_dbm = case.target_harvest_dbm
        target_mw = from_db(harvester.min_dbm if own_dbm is None else own_dbm)
        # An optimal design meets the demand only to the solver's accuracy.
        row |= _outage("harvest_", harvests_mw * (1 + FEASIBLE_WITHIN) < target_mw)
    return row


def _redesign(case: Case, scenario: Scenario) -> Transmission | None:
    try:
        model = design_for(scenario, case.scheme).model
    except (InfeasibleError, SolverError):
        return None
    return model.sent if case.rates_infeasible or not violations(model) else None


def _outage(prefix: str, failed: NDArray[np.bool_]) -> Row:
    count = int(failed.sum())
    values = count, count / len(failed), *binomial_interval(count, len(failed))
    return {prefix + column: value for column, value in zip(OUTAGE_COLUMNS, values, strict=True)}
