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

from dmrelay._array.response import Response
from dmrelay._errors import InputError
from dmrelay._files.atomic import write_atomically, writing
from dmrelay._files.resume import differences, holding
from dmrelay._files.schema import Table
from dmrelay._files.text import read_bytes
from dmrelay._study.case import Row
from dmrelay._study.plan import Study

_log = logging.getLogger(__name__)

TABLE_FILE, PLOT_FILE = "study.csv", "study.png"
_RECORD_FILE, _JOURNAL_FILE = "study.json", "results.jsonl"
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
        _check_folder(folder, _record_of(study), resume)
        with writing(folder):
            file = (folder / _JOURNAL_FILE).open("ab", buffering=0)
        with file:
            yield Journal(folder / _JOURNAL_FILE, file)


def _record_of(study: Study) -> dict[str, Any]:
    """All that the results depend on. Defaults are left out, so that a new key is no change."""

    def plain(value: object) -> object:
        if isinstance(value, Response):
            return "sha256:" + hashlib.sha256(value.to_csv().encode()).hexdigest()
        if not isinstance(value, Table):
            return str(value)
        fields = type(value).model_fields
        return {fields[k].alias or k: item for k, item in value if item != fields[k].default}

    record = {key: value for key, value in study if key != "target_outage"}
    record |= {"grid_order": list(study.grid), "dmrelay": version("dmrelay")}
    return dict(json.loads(json.dumps(record, default=plain)))


def _check_folder(folder: Path, record: dict[str, Any], resume: bool) -> None:
    path = folder / _RECORD_FILE
    if not path.exists():
        for name in (_JOURNAL_FILE, TABLE_FILE, PLOT_FILE):
            if (folder / name).exists():
                raise InputError(f"{folder / name}: would be overwritten. Choose another --out.")
        write_atomically(path, json.dumps(record, indent=1) + "\n")
        return
    if not resume:
        raise InputError(f"{folder}: holds a study. Add --resume, or choose another --out.")
    try:
        earlier = dict(json.loads(read_bytes(path, _LIMIT_BYTES)))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: damaged. Restore it, or choose another --out.") from error
    begun_by = earlier.get("dmrelay")
    if changes := list(differences("study", earlier, record | {"dmrelay": begun_by})):
        listed = "; ".join(changes[:5])
        raise InputError(f"{folder}: cannot resume: {listed}. Undo that, or choose another --out.")
    if begun_by != record["dmrelay"]:
        _log.warning("%s: begun by dmrelay %s, whose last digits may differ.", folder, begun_by)


def _entry(line: bytes) -> tuple[int, Row] | None:
    """A line that is damaged counts as work not yet done."""
    try:
        number, row = json.loads(line)
        return (int(number), dict(row)) if "status" in row else None
    except (ValueError, TypeError, RecursionError):
        return None
