"""Every way out of a bench leaves its transmitters silent."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import filelock

from dmrelay._bench.drivers.drivers import (
    checked_uri,
    connect_receiver,
    connect_transceiver,
    joined,
    transmits,
)
from dmrelay._bench.drivers.interface import Transmitter
from dmrelay._bench.hardware.bench_file import BenchFile, RadioTable, uris_in
from dmrelay._bench.hardware.radios import Radios
from dmrelay._errors import DeviceError, InputError
from dmrelay._files.atomic import writing
from dmrelay._files.toml import read_toml
from dmrelay._interrupts import uninterrupted, unwinding

_log = logging.getLogger(__name__)


@contextmanager
def connected(bench: BenchFile, *, carried: bool = False) -> Iterator[Radios]:
    """The radios, with the `carried` probe if asked. All that are reached start and end silent."""
    radios = Radios(bench)
    reached: list[Transmitter] = []
    tables = bench.tables if carried else bench.radios
    with unwinding(), reserved(tables) as locks:
        try:
            failures = [_connect(role, radios, reached, locks) for role in tables]
            _raise_all(filter(None, failures))
            if len(bench.relays) > 1:
                boards = [radios.transmitters.pop(role) for role in tables if "relay" in role]
                radios.transmitters["relay"] = joined(boards)
            yield radios
        except BaseException:
            with uninterrupted():  # a second Ctrl-C must not swallow the warning
                for failure in _let_go(radios, reached):
                    _log.warning("%s", failure)
            raise
        with uninterrupted():
            _raise_all(_let_go(radios, reached))


@contextmanager
def reserved(tables: Mapping[str, RadioTable]) -> Iterator[ExitStack]:
    """Keep this user's other commands off these addresses. A crash releases them."""
    with ExitStack() as locks:
        for role, table in tables.items():
            _lock(locks, table.uri, f"the {role} at {table.uri}")
        yield locks


def _lock(locks: ExitStack, key: str, radio: str) -> None:
    folder = Path(tempfile.gettempdir(), f"dmrelay-radios-{_digest(str(Path.home()))}")
    with writing(folder):
        try:
            locks.enter_context(filelock.FileLock(folder / _digest(key.lower()), blocking=False))
        except filelock.Timeout:
            raise DeviceError(
                f"{radio} is in use by another dmrelay command. Wait for that one, or stop it."
            ) from None


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]


def silence(*uris: str, bench: str | os.PathLike[str] | None = None) -> list[str]:
    """Turn off the transmitters at these URIs and of a bench file.

    Args:
        *uris: Radios, as "ip:192.168.2.1". One that can only receive is left alone.
        bench: A bench file. Only its URIs are read, so a mistake elsewhere in it does no harm.

    Returns:
        The URIs of the radios that can transmit, which are now silent.

    >>> with dmrelay.emulate(dmrelay.load_scenario("bench-2"), "bench.toml"):
    ...     len(dmrelay.silence(bench="bench.toml"))
    2
    >>> dmrelay.silence("ip:")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    dmrelay._errors.InputError: 'ip:' does not name one radio. Give the radio's address, ...
    """
    named = list(uris)
    if bench:
        named += uris_in(read_toml(Path(bench)))
    valid = []
    mistakes = []
    for uri in named:
        try:
            valid.append(checked_uri(uri))
        except ValueError as error:
            mistakes.append(str(error))
    if not valid:
        where = f"{bench}: " if bench else ""
        raise InputError("\n".join(mistakes) or f"{where}no radio is named. Give a URI to silence.")
    transmitters = list(filter(transmits, dict.fromkeys(valid)))
    failures = []
    for uri in transmitters:
        try:
            failures += _try_to_silence([connect_transceiver("radio", uri)])
        except Exception as error:
            failures.append(_described(error, f"the radio at {uri}"))
    if failures:
        _raise_all(failures + mistakes)
    if mistakes:
        raise InputError("\n".join([*mistakes, "The other radios are silent."]))
    return transmitters


def silence_all(radios: Iterable[Transmitter]) -> None:
    """Silence these radios and let go of them. Raises DeviceError for those out of reach."""
    _raise_all(_try_to_silence(radios))


def _connect(role: str, radios: Radios, reached: list[Transmitter], locks: ExitStack) -> str | None:
    """Add one radio, silent, and return what went wrong. A fixed probe may be missing."""
    bench = radios.bench
    uri = bench.tables[role].uri
    try:
        if not transmits(uri):
            radios.receivers[role] = connect_receiver(role, uri)
            return None
        radio = connect_transceiver(role, uri)
        _reserve_serial(radio, reached, locks)
        reached.append(radio)
        radio.silence()  # an FMComms boots with a tone on
    except Exception as error:
        failure = _described(error, f"the {role} at {uri}")
        if role not in bench.fixed_probes:
            return failure
        radios.lost[role] = failure
        return None
    if not role.startswith("probe"):
        radios.transmitters[role] = radio
    if role.startswith("probe") or (role == "relay" and bench.setup != "over-the-air"):
        radios.receivers[role] = radio
    return None


def _reserve_serial(radio: Transmitter, reached: list[Transmitter], locks: ExitStack) -> None:
    """A Pluto answers at several addresses. Copies of it, and emulators, share serial numbers."""
    if not radio.serial:
        return
    twins = [other for other in reached if other.serial == radio.serial]
    if twins:
        _log.warning(
            "%s and %s have the same serial number. If they are one radio, the results are "
            "wrong: give each table in the bench file its own radio.",
            twins[0],
            radio,
        )
    elif not radio.emulated:
        _lock(locks, radio.serial, f"{radio}, or one with its serial number,")


def _let_go(radios: Radios, reached: list[Transmitter]) -> list[str]:
    """A fixed probe may have restarted with its LO on. If it has gone, that is no failure."""
    probes = [*radios.bench.fixed_probes, *radios.bench.carried]
    failures = _try_to_silence(radio for radio in reached if radio.role not in probes)
    _try_to_silence(radio for radio in reached if radio.role in probes)
    for radio in radios.receivers.values():
        with suppress(Exception):
            radio.close()
    return failures


def _try_to_silence(radios: Iterable[Transmitter]) -> list[str]:
    """Whatever one radio raises, the others are silenced."""
    failures = []
    with uninterrupted():
        for radio in radios:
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


def _raise_all(failures: Iterable[str]) -> None:
    message = "\n".join(dict.fromkeys(failures))
    if message:
        raise DeviceError(message)
