# MOVING
from dmrelay._workflows.measuring.batches import ProbePosition, node_probe

__all__ = ["ProbePosition", "node_probe"]
