"""A design: the relay's weights, and the file that stores them."""

from dataclasses import dataclass

from dmrelay._units import ComplexArray


@dataclass(frozen=True, eq=False)
class Design:
    """The relay sends `W y + an_weights v`, with v ~ CN(0, I)."""

    W: ComplexArray
    an_weights: ComplexArray
    scheme: str
