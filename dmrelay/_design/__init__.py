"""Designs: the relay's weights for a scenario, by each scheme."""

from dmrelay._design.choice import SchemeChoice
from dmrelay._design.design import SCHEMES, Design, Scheme, load_design
from dmrelay._design.solve import solve
from dmrelay._design.summary import summarise

__all__ = ["SCHEMES", "Design", "Scheme", "SchemeChoice", "load_design", "solve", "summarise"]
