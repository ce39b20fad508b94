"""One file to attach to a bug report: versions, settings and the doctor's findings."""

import json
import os
import platform
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path

from dmrelay._bench.drivers.interface import Device
from dmrelay._bench.drivers.libraries import installed_version
from dmrelay._errors import InputError
from dmrelay._files.atomic import write_atomically
from dmrelay._files.text import read_text
from dmrelay._scenario.scenario import Scenario, stored_scenario

_KIND = "dmrelay doctor report"
_PACKAGES = ("dmrelay", "numpy", "scipy", "pyzmq", "pyadi-iio", "pylibiio", "pylibad9361")
_LIMIT_BYTES = 1 << 20


def require_replaceable(path: Path) -> None:
    """A slip on the command line must not cost the bench file."""
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if _KIND.encode() not in file.read(100):
                raise InputError(f"{path}: exists, and is no earlier report. Choose another name.")


def write_report(
    path: Path,
    findings: Iterable[Mapping[str, str]],
    bench: str | os.PathLike[str] | None,
    scenario: Scenario | None,
    radios: Mapping[str, Device],
) -> None:
    content = {
        "kind": _KIND,
        "format_version": 1,
        "written": datetime.now(UTC).isoformat(timespec="seconds"),
        "system": platform.platform(),
        "versions": {"python": platform.python_version()}
        | {package: installed_version(package) for package in _PACKAGES},
        "findings": list(findings),
        "radios": {role: radio.record() for role, radio in radios.items()},
        "bench_file": _lines(Path(bench)) if bench else None,
        "scenario": stored_scenario(scenario)[0] if scenario else None,
    }
    write_atomically(path, json.dumps(content, indent=1) + "\n")


def _lines(path: Path) -> list[str] | None:
    """As it was typed, since the fault may be that it cannot be understood."""
    try:
        return read_text(path, _LIMIT_BYTES).splitlines()
    except InputError:
        return None
