"""Every way out of a bench leaves its transmitters silent."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

from dmrelay._bench.drivers.drivers import checked_uri, connect
from dmrelay._bench.drivers.interface import Radio
from dmrelay._bench.drivers.interrupts import uninterrupted, unwinding
from dmrelay._bench.drivers.libraries import libiio
from dmrelay._bench.hardware.bench_file import BenchFile, uris_in
from dmrelay._errors import DeviceError, InputError
from dmrelay._files.toml import read_toml

_log = logging.getLogger(__name__)


@contextmanager
def connected(bench: BenchFile) -> Iterator[dict[str, Radio]]:
    """The bench's radios by their roles. All that can be reached start and end silent."""
    libiio()
    radios: dict[str, Radio] = {}
    with unwinding():
        try:
            _raise_all(_connect({role: table.uri for role, table in bench.radios.items()}, radios))
            for radio in radios.values():
                radio.silence()  # an FMComms boots with a tone on
            yield radios
        except BaseException:
            for failure in _silence_all(radios):
                _log.warning("%s", failure)
            raise
        _raise_all(_silence_all(radios))


def silence(*uris: str, bench: str | os.PathLike[str] | None = None) -> list[str]:
    """Turn off the transmitters at these URIs and of a bench file, and return their URIs.

    Only the file's URIs are read, so a mistake elsewhere in it does not stand in the way.

    >>> with dmrelay.emulate(dmrelay.load_scenario("bench-2"), "bench.toml"):
    ...     len(dmrelay.silence(bench="bench.toml"))
    2
    >>> dmrelay.silence("ip:")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    dmrelay._errors.InputError: 'ip:' does not name one radio. Give the radio's address, ...
    """
    named = [*uris, *(uris_in(read_toml(Path(bench))) if bench else [])]
    valid, mistakes = [], []
    for uri in named:
        try:
            valid.append(checked_uri(uri))
        except ValueError as error:
            mistakes.append(str(error))
    if not valid:
        where = f"{bench}: " if bench else ""
        raise InputError("\n".join(mistakes) or f"{where}no radio is named. Give a URI to silence.")
    libiio()
    failures = []
    for uri in dict.fromkeys(valid):
        radios: dict[str, Radio] = {}
        failures += _connect({"radio": uri}, radios) + _silence_all(radios)
    _raise_all(failures + mistakes if failures else [])
    if mistakes:
        raise InputError("\n".join([*mistakes, "The other radios are silent."]))
    return list(dict.fromkeys(valid))


def _connect(uris: Mapping[str, str], radios: dict[str, Radio]) -> list[str]:
    failures = []
    for role, uri in uris.items():
        try:
            radios[role] = connect(role, uri)
        except Exception as error:
            failures.append(_described(error, f"the {role} at {uri}"))
    return failures


def _silence_all(radios: Mapping[str, Radio]) -> list[str]:
    """Whatever one radio raises, the others are silenced."""
    failures = []
    with uninterrupted():
        for radio in radios.values():
            try:
                with closing(radio):
                    radio.silence()
            except Exception as error:
                failures.append(
                    f"{_described(error, str(radio))} It may still be transmitting: switch it off, "
                    f"or run dmrelay silence {radio.uri} once it answers."
                )
    return failures


def _described(error: Exception, radio: str) -> str:
    return str(error) if isinstance(error, DeviceError) else f"{radio}: failed with {error!r}."


def _raise_all(failures: list[str]) -> None:
    if failures:
        raise DeviceError("\n".join(failures))
