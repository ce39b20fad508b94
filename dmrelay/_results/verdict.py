# MOVING
from dmrelay._results.record import Verdict

__all__ = ["Verdict"]
