"""Running a study to a table and a plot."""

import os
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from dmrelay._design import user
from dmrelay._design.choice import UserScheme
from dmrelay._errors import DeviceError, DmrelayError
from dmrelay._files.spreadsheet import write_csv
from dmrelay._workflows.study.case import (
    DESIGN_COLUMNS,
    LAST_COLUMNS,
    TRIAL_COLUMNS,
    Row,
    evaluate,
    warn_of_failures,
)
from dmrelay._workflows.study.journal import PLOT_FILE, TABLE_FILE, open_journal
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
    """Solve every design into the folder `out`, and return the rows of its `study.csv`.

    The work runs on `workers` processes, by default one a core, or on the Dask `scheduler`.
    The rows are dictionaries, which `pandas.DataFrame` takes as they are.

    >>> study = dmrelay.Study(schemes=["srm", "zf"])
    >>> [round(row["secrecy_rate"], 2) for row in dmrelay.run_study(study, out="two", workers=1)]
    [1.62, 1.56]
    """
    check_workers(workers, scheduler)
    study = _with_schemes(study, _loaded)
    folder, cases = Path(out), (study if workers == 1 else _with_schemes(study, shipped)).cases()
    trial_columns = (*TRIAL_COLUMNS, "meets_target") if study.trials else ()
    columns = [*study.varied, "scheme", "status", *DESIGN_COLUMNS, *trial_columns]
    columns += LAST_COLUMNS

    def whole_row(labels: Row, result: Row) -> Row:
        meets = result["outage_high"] < study.target_outage if "outage_high" in result else None
        known = labels | result | {"meets_target": meets, "format_version": 1}
        return {column: known.get(column) for column in columns}

    with open_journal(folder, study, resume=resume) as journal:

        def save_table() -> list[Row]:
            done = sorted(journal.rows.keys() & range(len(cases)))
            rows = [whole_row(cases[n][0], journal.rows[n]) for n in done]
            write_csv(folder / TABLE_FILE, columns, (row.values() for row in rows))
            return rows

        pending = {n: case for n, (_, case) in enumerate(cases) if n not in journal.rows}
        try:
            with closing(run_all(evaluate, pending, workers, scheduler)) as finished:
                for number, row in finished:
                    journal.add(number, row)
                    if progress:
                        progress(len(journal.rows), len(cases))
        except (KeyboardInterrupt, DmrelayError) as error:
            with suppress(DeviceError):
                save_table()
            error.add_note(f"{folder} keeps {len(journal.rows)} designs. Go on with --resume.")
            raise
        rows = save_table()
        save_study_plot(study, rows, folder / PLOT_FILE)
    warn_of_failures(rows)
    return rows


def _loaded(scheme: UserScheme) -> UserScheme:
    """A file that does not run is refused before any work, and a later edit is not mixed in."""
    user.function_of(scheme := scheme.pinned())
    return scheme


def _with_schemes(study: Study, change: Callable[[UserScheme], UserScheme]) -> Study:
    schemes = (change(each) if isinstance(each, UserScheme) else each for each in study.schemes)
    return study.model_copy(update={"schemes": tuple(schemes)})
