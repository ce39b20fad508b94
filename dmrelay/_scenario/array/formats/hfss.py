"""HFSS's far-field data file, .ffd. Its reports, saved as CSV, are tables with named columns.

Two lines give the start, stop and count of theta, then of phi. Each row then holds E_theta and
E_phi, with phi changing faster. A line `Frequency F` may open each block of rows.

An export of element patterns gives each phase about the element's own place, and lists the places
beside them: in `eep.txt` for `eep_1.ffd`, in an XML file since 2024, or in PyAEDT's JSON.
"""

import html
import json
import re
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

import numpy as np

from dmrelay._errors import InputError
from dmrelay._files import limits
from dmrelay._files.text import read_text
from dmrelay._scenario.array.formats.blocks import NUMBER, numbers_in, rows_in
from dmrelay._scenario.array.formats.trace import (
    Choices,
    ParsedPattern,
    about_the_origin,
    far_field,
)
from dmrelay._units import FloatArray

_SWEEP = rf"\s*({NUMBER}[ \t,;]+{NUMBER}[ \t,;]+\d+)[ \t,;]*\n"
_SWEEPS = re.compile(rf"{_SWEEP}{_SWEEP}(?:\s*frequencies[ \t,;]+(\d+))?", re.I)
_FREQUENCY = re.compile(rf"frequency[ \t,;]+({NUMBER})", re.I)
_XML_FIELD = re.compile(r"<(Filename|ReferenceLocation)\b[^<>]*>([^<]*)")


def is_ffd(path: Path, start: str) -> bool:
    sweeps = _SWEEPS.match(start)
    return path.suffix.lower() == ".ffd" or bool(sweeps and sweeps[3])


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
    listed_in, place_m = _listed_place(path)
    traces = []
    for frequency_hz, block in blocks:
        rows = rows_in(block, 4, path, theta[2] * phi[2])
        axes = (np.linspace(start, stop, int(count)) for start, stop, count in (theta, phi))
        theta_deg, phi_deg = (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
        if place_m.any() and not frequency_hz:
            raise InputError(
                f"{path}: names no frequency, which its place in {listed_in} needs. "
                "Add frequency_hz under [array]."
            )
        fields = far_field(theta_deg, phi_deg, rows, frequency_hz)
        traces += [about_the_origin(trace, place_m) for trace in fields]
    if listed_in:
        return ParsedPattern(f"HFSS far field, at the places in {listed_in}", traces)
    return ParsedPattern("HFSS far field", traces)


def _listed_place(path: Path) -> tuple[str, FloatArray]:
    """The name of the list beside `path` that gives its x, y and z in metres, and those."""
    kinds = "*.[jJ][sS][oO][nN]", "*.[xX][mM][lL]"
    beside = [file for kind in kinds for file in sorted(path.parent.glob(kind))]
    beside += [path.with_name(re.sub(r"(_\d+)+$", "", path.stem) + ".txt")]
    for listing in beside:
        if listing == path or not listing.is_file():
            continue
        try:
            text = read_text(listing, limits.DOCUMENT_BYTES)
        except InputError:
            continue
        try:
            places = dict(_places(listing, text, path.stem))
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            places = {}
        place = places.get(path.stem, "")
        place_m = numbers_in(place, listing)
        if len(place_m) == 3:
            return listing.name, place_m
        if place or (listing.suffix != ".txt" and path.name in text and "ocation" in text):
            raise InputError(
                f"{listing}: lists {path.name}, but its place cannot be read as x, y and z in "
                "metres. Export it again, or move it away if the phases share one origin."
            )
    return "", np.zeros(3)


def _places(listing: Path, text: str, wanted: str) -> Iterator[tuple[str, str]]:
    """Each pattern's file name without its ending, and its place as text."""
    if listing.suffix.lower() == ".json":
        for element in json.loads(text)["element_pattern"].values():
            place = " ".join(map(str, element["location"]))
            yield PureWindowsPath(element["file_name"]).stem, place
    elif listing.suffix.lower() == ".xml":
        for source in text.split("</Source>"):
            fields = dict(_XML_FIELD.findall(source))
            if len(fields) == 2:
                name = html.unescape(fields["Filename"].strip())
                yield PureWindowsPath(name).stem, fields["ReferenceLocation"]
    elif row := re.search(rf"\s{re.escape(wanted)}((?:[ \t]++{NUMBER}){{3}})[ \t]*$", text, re.M):
        yield wanted, row[1]
