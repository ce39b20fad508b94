"""HFSS's far-field data file, .ffd. Its reports, saved as CSV, are tables with named columns.

Two lines give the start, stop and count of theta, then of phi. Each row then holds E_theta and
E_phi, with phi changing faster. A line `Frequency F` may open each block of rows.
"""

import re
from pathlib import Path

import numpy as np

from dmrelay._array.formats.blocks import NUMBER, numbers_in, rows_in
from dmrelay._array.formats.trace import Reading, far_field
from dmrelay._errors import InputError

_SWEEP = rf"\s*({NUMBER}[ \t,;]+{NUMBER}[ \t,;]+\d+)[ \t,;]*\n"
_SWEEPS = re.compile(rf"{_SWEEP}{_SWEEP}(?:\s*frequencies[ \t,;]+(\d+))?", re.I)
_FREQUENCY = re.compile(rf"frequency[ \t,;]+({NUMBER})", re.I)


def is_ffd(path: Path, start: str) -> bool:
    return path.suffix.lower() == ".ffd" or bool((sweeps := _SWEEPS.match(start)) and sweeps[3])


def read_ffd(path: Path, text: str) -> Reading:
    sweeps = _SWEEPS.match(text)
    if not sweeps:
        raise InputError(
            f"{path}: does not open with the start, stop and count of theta and of phi, as an "
            "HFSS .ffd file does. Export it again."
        )
    theta, phi = (numbers_in(sweeps[line], path) for line in (1, 2))
    before, *parts = _FREQUENCY.split(text[sweeps.end() :])
    blocks = list(zip(map(float, parts[::2]), parts[1::2], strict=True)) or [(None, before)]
    if sweeps[3] and float(sweeps[3]) != len(blocks):
        raise InputError(
            f"{path}: promises {sweeps[3]} frequencies and holds {len(blocks)}. Export it again."
        )
    traces = []
    for frequency_hz, block in blocks:
        rows = rows_in(block, 4, path, theta[2] * phi[2])
        axes = (np.linspace(start, stop, int(count)) for start, stop, count in (theta, phi))
        theta_deg, phi_deg = np.meshgrid(*axes, indexing="ij")
        traces += far_field(theta_deg.ravel(), phi_deg.ravel(), rows, frequency_hz)
    return Reading("HFSS far field", traces)
