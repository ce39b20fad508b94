"""Listeners that combine their samples, and where in their sectors they hear most."""

from dmrelay._model.collusion.group import Group, combiner
from dmrelay._model.collusion.search import Collusion, worst_collusion

__all__ = ["Collusion", "Group", "combiner", "worst_collusion"]
