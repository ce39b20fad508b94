# MOVING
from dmrelay._workflows.measuring.measure import check_design, measuring

__all__ = ["check_design", "measuring"]
