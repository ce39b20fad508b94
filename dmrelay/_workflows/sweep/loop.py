# MOVING
from dmrelay._workflows.measuring.progress import Progress, StagedProgress

__all__ = ["Progress", "StagedProgress"]
