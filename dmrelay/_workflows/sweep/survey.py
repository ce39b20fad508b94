# MOVING
from dmrelay._workflows.measuring.search import sounded_model

__all__ = ["sounded_model"]
