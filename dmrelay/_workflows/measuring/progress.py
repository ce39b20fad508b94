"""How a long job tells its caller how far it is."""

from collections.abc import Callable

Progress = Callable[[float, float], None]
"""Takes how much is done, and how much there is."""
StagedProgress = Callable[[str, float, float], None]
"""The same, after the name of the stage."""

SOUNDING = "Sounding the array"
SWEEPING = "Sweeping"
AT_NODES = "Measuring the nodes"


def unreported(stage: str, done: float, total: float) -> None:
    """The progress of a job that nobody watches."""
