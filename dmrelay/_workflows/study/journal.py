"""A study's folder. Each result is appended as it comes, so a crash loses only work in hand."""

import hashlib
import json
import logging
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO

from dmrelay._design.choice import UserScheme
from dmrelay._errors import InputError, argument, option
from dmrelay._files import limits
from dmrelay._files.atomic import write_atomically, writing
from dmrelay._files.resume import differences, holding
from dmrelay._files.schema import Table
from dmrelay._files.text import read_bytes
from dmrelay._scenario.array.response import Response
from dmrelay._scenario.site_table import SiteTable
from dmrelay._workflows.study.case import Case, breaks_a_constraint
from dmrelay._workflows.study.plan import PRESENTATION, Study
from dmrelay._workflows.study.table import TRUSTED_HARVESTER, WORST_CASE, Row

_log = logging.getLogger(__name__)

TABLE_FILE = "study.csv"
PLOT_FILE = "study.png"
RECORD_FILE = "study.json"
_JOURNAL_FILE = "results.jsonl"
_CODE = "scheme_sha256"
_SYNC_SECONDS = 1.0


class Journal:
    """The finished designs, by their number."""

    def __init__(self, path: Path, file: BinaryIO, cases: list[Case]) -> None:
        self._path = path
        self._file = file
        self._synced = time.monotonic()
        content = read_bytes(path, limits.JOURNAL_BYTES)
        if content and not content.endswith(b"\n"):
            self._append(b"\n")  # closes a line that a crash tore
        self.rows: dict[int, Row] = {}
        for line in content.split(b"\n"):
            # A line that is damaged counts as work not yet done.
            with suppress(ValueError, TypeError, LookupError, RecursionError):
                number, stored = json.loads(line)
                row = _still_valid(cases[number], stored)
                if row and number >= 0:
                    self.rows[number] = row

    def add(self, number: int, row: Row) -> None:
        self.rows[number] = row
        self._append(json.dumps([number, row]).encode() + b"\n")

    def _append(self, line: bytes) -> None:
        with writing(self._path):
            while line:
                line = line[self._file.write(line) :]
            if time.monotonic() > self._synced + _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()


@contextmanager
def open_journal(
    folder: Path, study: Study, cases: list[Case], *, resume: bool
) -> Iterator[Journal]:
    """Hold `folder` for this study. Another study's results are neither mixed in nor replaced."""
    with holding(folder):
        record = _record_of(study)
        earlier = _check_folder(folder, record, resume)
        with writing(folder):
            file = (folder / _JOURNAL_FILE).open("ab", buffering=0)
        with file:
            journal = Journal(folder / _JOURNAL_FILE, file, cases)
            _check_code(folder, study, journal, earlier, record)
            yield journal


def upgraded(case: Case, row: Row) -> Row | None:
    """A rated row of any release in today's form, or None if it must be solved again."""
    if "readers" in row:
        return row
    # The first release left the room out of the trials.
    if "eavesdropper_can_read" not in row and case.trials and case.scenario.room.sizes:
        return None
    # Releases up to 0.1.0 said only in the note who can read.
    note = row["note"] or ""
    who = note.lower().rpartition(" can read ")[0]
    readers = re.findall(r"unlisted eavesdropper|eavesdropper \d+|harvester", who)
    can_read = row.get("eavesdropper_can_read", bool(readers))
    if can_read and not readers:  # an infeasible design's note names nobody
        readers = ["eavesdropper"]
    if "the harvester could decode" in note:
        readers.append(TRUSTED_HARVESTER)
    return row | {"eavesdropper_can_read": can_read, "readers": ", ".join(readers) or None}


def _still_valid(case: Case, row: Row) -> Row | None:
    """A stored row as the case would give it now, or None if it must be solved again."""
    if row["status"] == "failed" and isinstance(case.scheme, UserScheme):
        return None  # its author may have mended it
    if WORST_CASE not in row:
        return None if breaks_a_constraint(row) and case.rates_infeasible else row
    if row["status"] == "infeasible" and not case.rates_infeasible:
        return {"status": row["status"], "note": row["note"]}
    return upgraded(case, row)


def _record_of(study: Study) -> dict[str, Any]:
    """All that the results depend on."""
    record = {key: value for key, value in study if key not in PRESENTATION}
    record["set"] = list(study.scenario.overrides)
    record[_CODE] = {each: each.sha256() for each in study.schemes if isinstance(each, UserScheme)}
    record |= {"grid_order": list(study.grid), "dmrelay": version("dmrelay")}
    return dict(json.loads(json.dumps(record, default=_as_json)))


def _as_json(value: object) -> object:
    """A file counts by its content. Defaults are left out, so that a new key is no change."""
    if isinstance(value, Response | SiteTable):
        return "sha256:" + hashlib.sha256(value.to_csv().encode()).hexdigest()
    if isinstance(value, Path):
        return "sha256:" + hashlib.sha256(read_bytes(value, limits.JOURNAL_BYTES)).hexdigest()
    if not isinstance(value, Table):
        return str(value)
    fields = type(value).model_fields
    return {fields[key].alias or key: item for key, item in value if item != fields[key].default}


def _check_folder(folder: Path, record: dict[str, Any], resume: bool) -> dict[str, Any]:
    """The record that the folder holds, which is this one if the folder is new."""
    path = folder / RECORD_FILE
    elsewhere = f"another folder for {argument('out')}"
    if not path.exists():
        for name in (_JOURNAL_FILE, TABLE_FILE, PLOT_FILE):
            if (folder / name).exists():
                raise InputError(f"{folder / name}: would be overwritten. Choose {elsewhere}.")
        _write_record(folder, record)
        return record
    if not resume:
        raise InputError(f"{folder}: holds a study. Add {option('resume')}, or choose {elsewhere}.")
    try:
        earlier = dict(json.loads(read_bytes(path, limits.JOURNAL_BYTES)))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: damaged. Restore it, or choose {elsewhere}.") from error
    checked_apart = {key: earlier.get(key) for key in ("dmrelay", _CODE, "set")}
    changes = "; ".join(list(differences("study", earlier, record | checked_apart))[:5])
    if changes:
        raise InputError(f"{folder}: cannot resume: {changes}. Undo that, or choose {elsewhere}.")
    begun_by = earlier.get("dmrelay")
    if begun_by != record["dmrelay"]:
        _log.warning("%s: begun by dmrelay %s, whose results may differ.", folder, begun_by)
    return earlier


def _check_code(
    folder: Path, study: Study, journal: Journal, earlier: dict[str, Any], record: dict[str, Any]
) -> None:
    """A user's scheme may have changed only if none of its results is kept."""
    before = earlier[_CODE] if isinstance(earlier.get(_CODE), dict) else {}
    for number in journal.rows:
        scheme = study.schemes[number % len(study.schemes)]
        if before.get(scheme) != record[_CODE].get(scheme):
            raise InputError(
                f"{folder}: cannot resume: the code of {scheme} has changed. Undo that, or choose "
                f"another folder for {argument('out')}."
            )
    if before != record[_CODE]:
        _write_record(folder, earlier | {_CODE: record[_CODE]})


def _write_record(folder: Path, record: dict[str, Any]) -> None:
    write_atomically(folder / RECORD_FILE, json.dumps(record, indent=1) + "\n")
