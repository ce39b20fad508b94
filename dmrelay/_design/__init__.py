"""Designs: the relay's weights for a scenario, by each scheme."""

from dmrelay._design.choice import SchemeChoice
from dmrelay._design.design import SCHEMES, Design, Scheme, load_design
from dmrelay._design.solve import design_for

__all__ = ["SCHEMES", "Design", "Scheme", "SchemeChoice", "design_for", "load_design"]
