"""A study's folder. Each result is appended as it comes, so a crash loses only work in hand."""

import hashlib
import json
import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO

from dmrelay._design.choice import UserScheme
from dmrelay._errors import InputError, argument, option
from dmrelay._files.atomic import write_atomically, writing
from dmrelay._files.resume import differences, holding
from dmrelay._files.schema import Table
from dmrelay._files.text import read_bytes
from dmrelay._scenario.array.response import Response
from dmrelay._workflows.study.case import Row
from dmrelay._workflows.study.plan import PRESENTATION, Study

_log = logging.getLogger(__name__)

TABLE_FILE, PLOT_FILE = "study.csv", "study.png"
_RECORD_FILE, _JOURNAL_FILE = "study.json", "results.jsonl"
_CODE = "scheme_sha256"
_LIMIT_BYTES = 1 << 30
_SYNC_SECONDS = 1.0


class Journal:
    """The finished designs, by their number."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, self._file, self._synced = path, file, time.monotonic()
        content = read_bytes(path, _LIMIT_BYTES)
        self.rows: dict[int, Row] = dict(filter(None, map(_entry, content.split(b"\n"))))
        if content and not content.endswith(b"\n"):
            self._append(b"\n")  # closes a line that a crash tore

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
def open_journal(folder: Path, study: Study, *, resume: bool) -> Iterator[Journal]:
    """Hold `folder` for this study. Another study's results are neither mixed in nor replaced."""
    with holding(folder):
        record = _record_of(study)
        earlier = _check_folder(folder, record, resume)
        with writing(folder):
            file = (folder / _JOURNAL_FILE).open("ab", buffering=0)
        with file:
            journal = Journal(folder / _JOURNAL_FILE, file)
            _check_code(folder, study, journal, earlier, record)
            yield journal


def holds_a_study(folder: Path) -> bool:
    return (folder / _RECORD_FILE).exists()


def _record_of(study: Study) -> dict[str, Any]:
    """All that the results depend on. Defaults are left out, so that a new key is no change."""

    def plain(value: object) -> object:
        if isinstance(value, Response):
            return "sha256:" + hashlib.sha256(value.to_csv().encode()).hexdigest()
        if isinstance(value, Path):
            return "sha256:" + hashlib.sha256(read_bytes(value, _LIMIT_BYTES)).hexdigest()
        if not isinstance(value, Table):
            return str(value)
        fields = type(value).model_fields
        return {fields[k].alias or k: item for k, item in value if item != fields[k].default}

    record = {key: value for key, value in study if key not in PRESENTATION}
    record["set"] = list(study.scenario.overrides)
    if own := [scheme for scheme in study.schemes if isinstance(scheme, UserScheme)]:
        record[_CODE] = {scheme: scheme.sha256() for scheme in own}
    record |= {"grid_order": list(study.grid), "dmrelay": version("dmrelay")}
    return dict(json.loads(json.dumps(record, default=plain)))


def _check_folder(folder: Path, record: dict[str, Any], resume: bool) -> dict[str, Any]:
    """The record that the folder holds, which is this one if the folder is new."""
    path, elsewhere = folder / _RECORD_FILE, f"another folder for {argument('out')}"
    if not holds_a_study(folder):
        for name in (_JOURNAL_FILE, TABLE_FILE, PLOT_FILE):
            if (folder / name).exists():
                raise InputError(f"{folder / name}: would be overwritten. Choose {elsewhere}.")
        _write_record(folder, record)
        return record
    if not resume:
        raise InputError(f"{folder}: holds a study. Add {option('resume')}, or choose {elsewhere}.")
    try:
        earlier = dict(json.loads(read_bytes(path, _LIMIT_BYTES)))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: damaged. Restore it, or choose {elsewhere}.") from error
    begun_by = earlier.get("dmrelay")
    checked_apart = {"dmrelay": begun_by, _CODE: earlier.get(_CODE), "set": earlier.get("set")}
    if changes := list(differences("study", earlier, record | checked_apart)):
        listed = "; ".join(changes[:5])
        raise InputError(f"{folder}: cannot resume: {listed}. Undo that, or choose {elsewhere}.")
    if begun_by != record["dmrelay"]:
        _log.warning("%s: begun by dmrelay %s, whose last digits may differ.", folder, begun_by)
    return earlier


def _check_code(
    folder: Path, study: Study, journal: Journal, earlier: dict[str, Any], record: dict[str, Any]
) -> None:
    """A user's scheme is tried again where it failed. It may have changed only if it always did."""
    before = earlier[_CODE] if isinstance(earlier.get(_CODE), dict) else {}
    for number, row in list(journal.rows.items()):
        scheme = study.schemes[number % len(study.schemes)]
        if isinstance(scheme, UserScheme) and row["status"] == "failed":
            del journal.rows[number]
        elif isinstance(scheme, UserScheme) and before.get(scheme) != record[_CODE][scheme]:
            raise InputError(
                f"{folder}: cannot resume: the code of {scheme} has changed. Undo that, or choose "
                f"another folder for {argument('out')}."
            )
    if before != record.get(_CODE, {}):
        _write_record(folder, earlier | {_CODE: record.get(_CODE)})


def _write_record(folder: Path, record: dict[str, Any]) -> None:
    write_atomically(folder / _RECORD_FILE, json.dumps(record, indent=1) + "\n")


def _entry(line: bytes) -> tuple[int, Row] | None:
    """A line that is damaged counts as work not yet done."""
    try:
        number, row = json.loads(line)
        return (int(number), dict(row)) if "status" in row else None
    except (ValueError, TypeError, RecursionError):
        return None
