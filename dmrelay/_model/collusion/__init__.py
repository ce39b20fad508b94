"""Eavesdroppers that combine their samples, and where in their sectors they hear most."""

from dmrelay._model.collusion.coalition import Coalition, combiner
from dmrelay._model.collusion.search import WorstCaseAngles, worst_collusion

__all__ = ["Coalition", "WorstCaseAngles", "combiner", "worst_collusion"]
