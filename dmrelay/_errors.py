"""The errors that dmrelay raises on purpose. Each message names the cause and the remedy."""


class DmrelayError(Exception):
    """The base of every error that dmrelay raises on purpose."""


class InputError(DmrelayError, ValueError):
    """A file, option or argument is wrong. The command line exits with 2."""


class InfeasibleError(InputError):
    """No design can meet the scenario's constraints."""


class SolverError(DmrelayError):
    """A solver gave no design that passes the checks. The command line exits with 2."""


class DeviceError(DmrelayError):
    """A radio, positioner, stream, disk or system library failed. The command line exits with 3."""
