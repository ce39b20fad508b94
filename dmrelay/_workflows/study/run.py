"""Running a study to a table and a plot."""

import logging
import os
import pickle
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from dmrelay._design import user
from dmrelay._design.choice import UserScheme
from dmrelay._errors import DeviceError, DmrelayError, InputError, option
from dmrelay._files.spreadsheet import write_csv
from dmrelay._workflows.processes import check_workers, usable_cores
from dmrelay._workflows.study.case import Case, evaluate, evaluate_all, warn_of_failures
from dmrelay._workflows.study.idle import refuse_idle_keys, warn_of_flat_curves
from dmrelay._workflows.study.journal import PLOT_FILE, RECORD_FILE, TABLE_FILE, open_journal
from dmrelay._workflows.study.plan import Study
from dmrelay._workflows.study.plot import save_study_plot
from dmrelay._workflows.study.table import Row

_log = logging.getLogger(__name__)

# The least that each takes on one core, with six elements.
_DESIGN_S = 5e-3
_GUARDED_TRIAL_S = 5e-4
_TRIAL_S = 1e-6
_LONG_S = 180


def run_study(
    study: Study,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> list[Row]:
    """Solve every design of a study, and write its table and its plot.

    Args:
        study: What to solve.
        out: The folder for study.csv, study.png and the record from which the study resumes.
            By default, nothing is kept but the rows.
        workers: The number of local processes. By default, one for each core.
        scheduler: The address of a Dask scheduler, as "tcp://HOST:PORT", to run there instead.
        resume: Whether to go on with the study that `out` holds, and solve only what is missing.
        progress: Is called with the number of finished designs and the number of all.

    Returns:
        The rows of study.csv as dictionaries, which `pandas.DataFrame` takes as they are.

    >>> study = dmrelay.Study(schemes=["srm", "zf"])
    >>> [round(row["secrecy_rate"], 2) for row in dmrelay.run_study(study, workers=1)]
    [1.62, 1.56]
    """
    check_workers(workers, scheduler)
    if resume and out is None:
        raise InputError("resume=True needs the study's folder. Give it as out.")
    # A file is read once, so that a later edit is not mixed in.
    pinned = (each.pinned() if isinstance(each, UserScheme) else each for each in study.schemes)
    study = study.model_copy(update={"schemes": tuple(pinned)})
    settings, cases = zip(*study.cases(), strict=True)
    if not (resume and out and Path(out, RECORD_FILE).exists()):
        refuse_idle_keys(study)
    ready = cache(partial(_ready, travels=workers != 1))
    tasks = [replace(case, scheme=ready(case.scheme)) for case in cases]

    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()) if out is None else out)
        journal = stack.enter_context(open_journal(folder, study, tasks, resume=resume))
        pending = {n: task for n, task in enumerate(tasks) if n not in journal.rows}
        _warn_if_long(pending.values(), min(workers or usable_cores(), len(pending)))
        try:
            with closing(evaluate_all(evaluate, pending, workers, scheduler)) as finished:
                for number, row in finished:
                    journal.add(number, row)
                    if progress:
                        progress(len(journal.rows), len(tasks))
        except (KeyboardInterrupt, DmrelayError) as error:
            with suppress(DeviceError):
                _save_table(study, settings, journal.rows, folder)
            if out is not None:
                kept = len(journal.rows)
                error.add_note(f"{folder} keeps {kept} designs. Go on with {option('resume')}.")
            raise
        rows = _save_table(study, settings, journal.rows, folder)
        if out is not None:
            save_study_plot(study, rows, folder / PLOT_FILE)
    warn_of_failures(rows)
    warn_of_flat_curves(study, rows)
    return rows


def _warn_if_long(cases: Iterable[Case], cores: int) -> None:
    seconds = 0.0
    for case in cases:
        trial_s = _GUARDED_TRIAL_S if case.scenario.guard else _TRIAL_S
        if case.solves_each_trial:
            trial_s += _DESIGN_S
        seconds += (_DESIGN_S + case.trials * trial_s) / cores
    if seconds > _LONG_S:
        _log.warning(
            "on %d of the cores, this study will take %.0f minutes or more. Trials are slow with "
            "[guard] or fading.known, so try fewer first.",
            cores,
            seconds / 60,
        )


def _save_table(
    study: Study, settings: tuple[Row, ...], results: dict[int, Row], folder: Path
) -> list[Row]:
    columns = study.columns
    rows = []
    for number in sorted(results):
        known = settings[number] | results[number] | {"format_version": 1}
        if "outage_high" in known:
            known["meets_target"] = known["outage_high"] < study.target_outage
        rows.append({column: known.get(column) for column in columns})
    write_csv(folder / TABLE_FILE, columns, (row.values() for row in rows))
    return rows


def _ready(scheme: str, *, travels: bool) -> str:
    """A user's scheme that cannot be loaded or sent to the workers is refused before any work.

    Workers may share no disk and no modules with this process. So a file travels as its pinned
    source, and a function by value, with what it refers to.
    """
    if not isinstance(scheme, UserScheme):
        return scheme
    user.function_of(scheme)
    if not (travels and scheme.function):
        return scheme
    packed = scheme.renamed(scheme)
    try:
        packed.function = partial(_call_pickled, _pickled_by_value(scheme.function))
    except Exception as error:
        raise InputError(
            f"{scheme}: cannot be sent to workers: {error}. Give workers=1, or put it in a file "
            "and name it as file.py:function."
        ) from error
    return packed


def _pickled_by_value(function: Any) -> bytes:
    import cloudpickle

    inner = function.func if isinstance(function, partial) else function
    module = sys.modules.get(getattr(inner, "__module__", ""))
    file = getattr(module, "__file__", None)
    if not file or user.is_library(file):
        return bytes(cloudpickle.dumps(function))
    cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(function))
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def _call_pickled(content: bytes, /, *arguments: Any, **parameters: Any) -> Any:
    return pickle.loads(content)(*arguments, **parameters)
