"""Running a study to a table and a plot."""

import os
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from dmrelay._design import user
from dmrelay._design.choice import SchemeChoice, UserScheme
from dmrelay._errors import DeviceError, DmrelayError, option
from dmrelay._files.spreadsheet import write_csv
from dmrelay._workflows.study.case import Row, brought_up_to_date, evaluate, warn_of_failures
from dmrelay._workflows.study.idle import check_keys_matter
from dmrelay._workflows.study.journal import PLOT_FILE, TABLE_FILE, holds_a_study, open_journal
from dmrelay._workflows.study.plan import Study
from dmrelay._workflows.study.plot import save_study_plot
from dmrelay._workflows.study.serialise import shipped
from dmrelay._workflows.study.workers import check_workers, run_all


def run_study(
    study: Study,
    *,
    out: str | os.PathLike[str],
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> list[Row]:
    """Solve every design of a study, and write its table and its plot.

    Args:
        study: What to solve.
        out: The folder for study.csv, study.png and the record from which the study resumes.
        workers: The number of local processes. By default, one for each core.
        scheduler: The address of a Dask scheduler, as "tcp://HOST:PORT", to run there instead.
        resume: Whether to go on with the study that `out` holds, and solve only what is missing.
        progress: Is called with the number of finished designs and the number of all.

    Returns:
        The rows of study.csv as dictionaries, which `pandas.DataFrame` takes as they are.

    >>> study = dmrelay.Study(schemes=["srm", "zf"])
    >>> [round(row["secrecy_rate"], 2) for row in dmrelay.run_study(study, out="two", workers=1)]
    [1.62, 1.56]
    """
    check_workers(workers, scheduler)
    # A file is read once, so that a later edit is not mixed in.
    pinned = (each.pinned() if isinstance(each, UserScheme) else each for each in study.schemes)
    study, folder = study.model_copy(update={"schemes": tuple(pinned)}), Path(out)
    cases = study.cases()
    check_keys_matter(study, cases, begun=resume and holds_a_study(folder))
    ready = cache(partial(_ready, travels=workers != 1))
    tasks = [replace(case, scheme=ready(case.scheme)) for _, case in cases]
    columns = study._columns

    def whole_row(labels: Row, result: Row) -> Row:
        meets = result["outage_high"] < study.target_outage if "outage_high" in result else None
        known = labels | result | {"meets_target": meets, "format_version": 1}
        return {column: known.get(column) for column in columns}

    with open_journal(folder, study, resume=resume) as journal:
        stored = {
            n: brought_up_to_date(cases[n][1], row)
            for n, row in journal.rows.items()
            if 0 <= n < len(cases)
        }
        journal.rows = {number: row for number, row in stored.items() if row}

        def save_table() -> list[Row]:
            rows = [whole_row(cases[n][0], journal.rows[n]) for n in sorted(journal.rows)]
            write_csv(folder / TABLE_FILE, columns, (row.values() for row in rows))
            return rows

        pending = {n: task for n, task in enumerate(tasks) if n not in journal.rows}
        try:
            with closing(run_all(evaluate, pending, workers, scheduler)) as finished:
                for number, row in finished:
                    journal.add(number, row)
                    if progress:
                        progress(len(journal.rows), len(cases))
        except (KeyboardInterrupt, DmrelayError) as error:
            with suppress(DeviceError):
                save_table()
            kept = len(journal.rows)
            error.add_note(f"{folder} keeps {kept} designs. Go on with {option('resume')}.")
            raise
        rows = save_table()
        save_study_plot(study, rows, folder / PLOT_FILE)
    warn_of_failures(rows)
    return rows


def _ready(scheme: SchemeChoice, *, travels: bool) -> SchemeChoice:
    """A user's scheme that cannot be loaded or called is refused before any work."""
    if not isinstance(scheme, UserScheme):
        return scheme
    user.function_of(scheme)
    return shipped(scheme) if travels else scheme
