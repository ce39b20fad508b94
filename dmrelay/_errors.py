"""The errors that dmrelay raises on purpose. Each message names the cause and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager


class DmrelayError(Exception):
    """The base of every error that dmrelay raises on purpose.

    >>> try:
    ...     dmrelay.load_run("nowhere")
    ... except dmrelay.DmrelayError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(DmrelayError, ValueError):
    """A file, option or argument is wrong. The command line exits with 2.

    >>> dmrelay.load_scenario().with_values({"array.elements": 0})  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    dmrelay._errors.InputError: ... array.elements = 0: ...
    """


class InfeasibleError(InputError):
    """No design can meet the scenario's constraints.

    >>> greedy = dmrelay.load_scenario().with_values({"harvester.min_dbm": 30})
    >>> dmrelay.solve(greedy)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    dmrelay._errors.InfeasibleError: ... harvester.min_dbm = 30...
    """


class SolverError(DmrelayError):
    """A solver gave no design that passes the checks. The command line exits with 2.

    >>> try:
    ...     design = dmrelay.solve(dmrelay.load_scenario(), "worst-case")
    ... except dmrelay.SolverError:
    ...     design = dmrelay.solve(dmrelay.load_scenario(), "zf")
    >>> design.scheme
    'worst-case'
    """


class DeviceError(DmrelayError):
    """A radio, positioner, stream, disk or system library failed. The command line exits with 3.

    >>> with dmrelay.emulate(dmrelay.load_scenario("bench-2"), "bench.toml", fault="dead-element"):
    ...     dmrelay.calibrate("bench.toml")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    dmrelay._errors.DeviceError: ...element 1 is dead...
    """


_on_command_line = False


def option(name: str, value: object = True) -> str:
    """How a message tells its reader to set an argument: in Python, or on the command line.

    >>> option("scheme", "zf"), option("resume")
    ("scheme='zf'", 'resume=True')
    >>> with command_line():
    ...     option("scheme", "zf"), option("stop_errors"), option("guesses", False)
    ('--scheme zf', '--stop-errors', '--no-guesses')
    """
    if not _on_command_line:
        return f"{name}={value!r}"
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"--{flag}" if value else f"--no-{flag}"
    return f"--{flag} {value}"


def argument(name: str, flag: str | None = None) -> str:
    """An argument's name alone, or on the command line its flag, which may be another word."""
    return (flag or f"--{name.replace('_', '-')}") if _on_command_line else name


@contextmanager
def command_line() -> Iterator[None]:
    """Within this block, messages name flags in place of Python's arguments."""
    global _on_command_line
    _on_command_line = True
    try:
        yield
    finally:
        _on_command_line = False
