"""Gain, phase and offsets for each symbol, estimated from the other symbols only.

A symbol's own bits and noise stay out of its correction, so fitting cannot hide its error.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from dmrelay._phy.modulation import QPSK
from dmrelay._phy.pulse import phasors
from dmrelay._units import ComplexArray, FloatArray

_SHORTEST_REACH = 4
_SHORTEST_STRETCH = 32
_SIGNIFICANT_SIGMAS = 6
_WHOLE_SIGMAS = 5  # the weakest burst that the search finds has about 7
_LEAST_KURTOSIS_DEFICIT = 0.2  # 64-QAM lies 0.6 below noise
_BLIND_SYMBOLS = 33
_BLIND_COHERENCE = 0.4  # of the fourth power: about 11 dB of SNR keeps it above this throughout


def correct(
    symbols: ComplexArray, known: ComplexArray, carrier_cycles: float, *, is_qpsk: bool
) -> ComplexArray:
    """Undo y = g (x + leak) + dc exp(-j 2 pi f k), in which g, leak and dc may all drift.

    The leak is the transmitter's carrier. The receiver's DC turns with the carrier offset f.
    """
    turning = phasors(-carrier_cycles * np.arange(len(known)))
    known = _as_heard(symbols, known) if is_qpsk else known
    gains = _from_neighbours(symbols, known, may_vanish=False)
    leak: ComplexArray = np.zeros_like(gains)
    for _ in range(2):
        dc = turning * _from_neighbours(symbols - gains * (known + leak), turning)
        leak = _from_neighbours(symbols - dc - gains * known, gains)
        gains = _from_neighbours(symbols - dc, known + leak, may_vanish=False)
    return np.asarray((symbols - dc) / np.where(gains == 0, 1, gains) - leak)


def mismatch(corrected: ComplexArray, known: ComplexArray, first: int, width: int) -> str | None:
    """Why these are not the known symbols throughout, or None if they are.

    In the reason, symbols are numbered from `first`, and each holds `width` bits.
    """
    agreement = (_directions(corrected) * known.conj()).real
    stretches = {
        "only a part of the bits matches, about": _clearest_stretch(agreement, related=True),
        "the bits match in part, but not around": _clearest_stretch(agreement, related=False),
    }
    for finding, stretch in stretches.items():
        if stretch:
            low = width * (first + stretch.start)
            high = width * (first + stretch.stop)
            return f"{finding} bits {low} to {high}"
    if agreement.sum() < _WHOLE_SIGMAS * agreement.std() * np.sqrt(len(agreement)):
        return "only a small part of the bits matches"
    return None


def is_noise(heard: ComplexArray, known: ComplexArray, share: float) -> bool:
    """Whether `heard` could be the known symbols, with `share` of the power, in Gaussian noise.

    Noise widens the spread of the symbols' powers. A clean signal of another kind keeps it narrow.
    """
    expected = 2 - (2 - kurtosis(known)) * share**2
    sigma = 2 / np.sqrt(len(heard))
    return bool(kurtosis(heard) > expected - max(_LEAST_KURTOSIS_DEFICIT, 3.5 * sigma))


def kurtosis(values: ComplexArray) -> float:
    powers = np.abs(values).astype(float) ** 2
    return float(np.mean(powers**2) / np.mean(powers) ** 2)


def _as_heard(symbols: ComplexArray, known: ComplexArray) -> ComplexArray:
    """A blind receiver's decisions if it cannot slip, or else the known symbols.

    A fit to the known symbols would take a run of wrong ones for a turn of the phase, and hide it.
    """
    fourth_power = uniform_filter1d(-(_directions(symbols) ** 4), _BLIND_SYMBOLS)
    if np.abs(fourth_power).min() < _BLIND_COHERENCE:
        return known
    steady = symbols * np.exp(-0.25j * np.unwrap(np.angle(fourth_power)))
    heard = QPSK.modulate(QPSK.decide(steady))
    return np.asarray(heard * 1j ** round(np.angle(np.vdot(heard, known)) / (np.pi / 2)))


def _directions(symbols: ComplexArray) -> ComplexArray:
    return np.asarray(symbols / np.maximum(np.abs(symbols), 1e-30))


def _from_neighbours(
    values: ComplexArray, shape: ComplexArray, *, may_vanish: bool = True
) -> ComplexArray:
    """values = c * shape: c from each value's neighbours, over the reach that predicts best."""
    count = len(values)
    index = np.arange(count)
    terms = np.stack([values * shape.conj(), np.abs(shape) ** 2], dtype=complex)
    running = np.pad(np.cumsum(terms, axis=1), ((0, 0), (1, 0)))
    best = np.zeros(count, complex)
    least = _power(values) if may_vanish else np.inf
    reach = count
    while reach >= _SHORTEST_REACH:
        low, high = (running.take(index + step, 1, mode="clip") for step in (-reach, reach + 1))
        products, energies = high - low - terms
        estimates = products / np.maximum(energies.real, 1e-30)
        error = _power(values - estimates * shape)
        # A shorter reach must win by more than chance, or the choice itself would fit noise.
        if error < least * (1 - 3 / count):
            best = estimates
            least = error
        reach //= 3
    return best


def _clearest_stretch(agreement: FloatArray, *, related: bool) -> slice | None:
    """The stretch whose mean is most clearly three times the rest's, or else a third of it.

    A `related` one has a correlation that the rest lacks, and is up to half of the burst.
    """
    count = len(agreement)
    running = np.concatenate([[0], np.cumsum(agreement)])
    clearest = _SIGNIFICANT_SIGMAS * max(agreement.std(), 0.1)
    found = None
    width = _SHORTEST_STRETCH
    while width <= (count // 2 if related else count - _SHORTEST_STRETCH):
        inside = (running[width:] - running[:-width]) / width
        start = int(inside.argmax() if related else inside.argmin())
        if not related and width < max(2 * _SHORTEST_STRETCH, count // 8):
            # A brief fade within a burst counts as errors. At an end, the burst may not be there.
            start = 0 if inside[0] < inside[-1] else len(inside) - 1
        outside = (running[-1] - inside[start] * width) / (count - width)
        strong, weak = (inside[start], outside) if related else (outside, inside[start])
        contrast = (strong - weak) / np.sqrt(1 / width + 1 / (count - width))
        if weak < strong / 3 and contrast > clearest:
            clearest = contrast
            found = slice(start, start + width)
        width += width // 4
    return found


def _power(values: ComplexArray) -> float:
    return float(np.vdot(values, values).real)
