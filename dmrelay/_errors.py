"""The errors that dmrelay raises on purpose. Each message names the cause and the remedy."""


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
