"""The constellation of a recording."""

import math
from pathlib import Path

import numpy as np

from dmrelay._phy.modulation import Modulation
from dmrelay._report.style import BLUE, INK, VERMILION, new_figure, save_figure
from dmrelay._units import ComplexArray

_MOST_POINTS = 5000


def save_constellation(
    symbols: ComplexArray, sent: ComplexArray, modulation: Modulation, title: str, path: Path
) -> None:
    """Plot an even sample of the corrected symbols, and mark those nearer to a wrong point."""
    step = math.ceil(len(symbols) / _MOST_POINTS)
    symbols = symbols[::step]
    sent = sent[::step]
    wrong_bits = modulation.decide(symbols) != modulation.decide(sent)
    wrong = wrong_bits.reshape(len(sent), -1).any(axis=1)
    figure = new_figure(4.8, 5.0)
    axes = figure.subplots()
    for chosen, colour, label in ((~wrong, BLUE, "right"), (wrong, VERMILION, "in error")):
        points = symbols[chosen]
        axes.plot(points.real, points.imag, ".", color=colour, markersize=3, label=label)
    ideal = np.unique(sent)
    axes.plot(ideal.real, ideal.imag, "+", color=INK, markersize=10, label="sent")
    reach = 1.1 * max(1.2, float(np.quantile(np.abs(symbols), 0.995)))
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set(xlabel="In phase", ylabel="Quadrature", title=title)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    save_figure(figure, path)
