"""HFSS's far-field data file, .ffd. Its reports, saved as CSV, are tables with named columns.

Two lines give the start, stop and count of theta, then of phi. Each row then holds E_theta and
E_phi, with phi changing faster. A line `Frequency F` may open each block of rows.

An export of element patterns gives each phase about the element's own place, and lists the places
in a text file: `eep.txt` for `eep_1.ffd`.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from dmrelay._errors import InputError
from dmrelay._files.numbers import LIMIT_BYTES
from dmrelay._files.text import read_text
from dmrelay._scenario.array.formats.blocks import NUMBER, numbers_in, rows_in
from dmrelay._scenario.array.formats.trace import Choices, ParsedPattern, far_field
from dmrelay._units import LIGHT_M_PER_S, FloatArray

_SWEEP = rf"\s*({NUMBER}[ \t,;]+{NUMBER}[ \t,;]+\d+)[ \t,;]*\n"
_SWEEPS = re.compile(rf"{_SWEEP}{_SWEEP}(?:\s*frequencies[ \t,;]+(\d+))?", re.I)
_FREQUENCY = re.compile(rf"frequency[ \t,;]+({NUMBER})", re.I)


def is_ffd(path: Path, start: str) -> bool:
    return path.suffix.lower() == ".ffd" or bool((sweeps := _SWEEPS.match(start)) and sweeps[3])


def read_ffd(path: Path, text: str, choices: Choices) -> ParsedPattern:
    sweeps = _SWEEPS.match(text)
    if not sweeps:
        raise InputError(
            f"{path}: does not open with the start, stop and count of theta and of phi, as an "
            "HFSS .ffd file does. Export it again."
        )
    theta, phi = (numbers_in(sweeps[line], path) for line in (1, 2))
    before, *parts = _FREQUENCY.split(text[sweeps.end() :])
    frequencies_hz = [float(text) for text in parts[::2]] if parts else [choices.frequency_hz]
    blocks = list(zip(frequencies_hz, parts[1::2] or [before], strict=True))
    if sweeps[3] and float(sweeps[3]) != len(blocks):
        raise InputError(
            f"{path}: promises {sweeps[3]} frequencies and holds {len(blocks)}. Export it again."
        )
    traces, (listed_in, place_m) = [], _listed_place(path)
    for frequency_hz, block in blocks:
        rows = rows_in(block, 4, path, theta[2] * phi[2])
        axes = (np.linspace(start, stop, int(count)) for start, stop, count in (theta, phi))
        theta_deg, phi_deg = (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
        if place_m.any() and not frequency_hz:
            raise InputError(
                f"{path}: names no frequency, which its place in {listed_in} needs. "
                "Add frequency_hz under [array]."
            )
        path_m = _directions(theta_deg, phi_deg) @ place_m
        turn = np.exp(2j * np.pi * path_m * (frequency_hz or 0) / LIGHT_M_PER_S)
        fields = far_field(theta_deg, phi_deg, rows, frequency_hz)
        traces += [replace(trace, field=trace.field * turn) for trace in fields]
    return ParsedPattern(
        "HFSS far field" + f", at the places in {listed_in}" * bool(listed_in), traces
    )


def _listed_place(path: Path) -> tuple[str, FloatArray]:
    """The name of the list beside `path` that gives its x, y and z in metres, and those."""
    listing = path.with_name(re.sub(r"(_\d+)+$", "", path.stem) + ".txt")
    if listing != path and listing.is_file():
        row = rf"\s{re.escape(path.stem)}((?:[ \t]+{NUMBER}){{3}})[ \t]*$"
        if found := re.search(row, read_text(listing, LIMIT_BYTES), re.M):
            return listing.name, numbers_in(found[1], listing)
    return "", np.zeros(3)


def _directions(theta_deg: FloatArray, phi_deg: FloatArray) -> FloatArray:
    theta, phi = np.radians(theta_deg), np.radians(phi_deg)
    return np.column_stack(
        [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    )
