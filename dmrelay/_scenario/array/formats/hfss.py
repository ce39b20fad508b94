"""HFSS's far-field data file, .ffd. Its reports, saved as CSV, are tables with named columns.

Two lines give the start, stop and count of theta, then of phi. Each row then holds E_theta and
E_phi, with phi changing faster. A line `Frequency F` may open each block of rows.

An export of element patterns gives each phase about the element's own place, and lists the places
beside them: in `eep.txt` for `eep_1.ffd`, in an XML file since 2024, or in PyAEDT's JSON.
"""

import html
import json
import re
from contextlib import suppress
from pathlib import Path, PureWindowsPath

import numpy as np

from dmrelay._errors import InputError
from dmrelay._files import limits
from dmrelay._files.faults import ContentError, naming
from dmrelay._files.text import read_text
from dmrelay._scenario.array.formats.blocks import NUMBER, rows_in
from dmrelay._scenario.array.formats.trace import ORIGIN_M, ParsedPattern, far_field
from dmrelay._units import FloatArray

_SWEEP = rf"\s*{NUMBER}[ \t,;]+{NUMBER}[ \t,;]+\d+[ \t,;]*\n"
_SWEEPS = re.compile(rf"({_SWEEP}{_SWEEP})(?:\s*frequencies[ \t,;]+\d+)?", re.I)
_FREQUENCY = re.compile(rf"frequency[ \t,;]+({NUMBER})", re.I)
_XML_FIELD = re.compile(r"<(Filename|ReferenceLocation)\b[^<>]*>([^<]*)")


def read_ffd(path: Path, text: str, wanted_hz: float | None) -> ParsedPattern:
    sweeps = _SWEEPS.match(text)
    if not sweeps:
        raise ContentError(
            "does not open with the start, stop and count of theta and of phi, as an HFSS .ffd "
            "file does. Export it again."
        )
    theta, phi = rows_in(sweeps[1], 3)
    before, *parts = _FREQUENCY.split(text[sweeps.end() :])
    frequencies_hz = map(float, parts[::2] or [wanted_hz or 0])
    kind, place_m = _listed_place(path)
    traces = []
    for frequency_hz, block in zip(frequencies_hz, parts[1::2] or [before], strict=True):
        rows = rows_in(block, 4, theta[2] * phi[2])
        axes = (np.linspace(start, stop, int(count)) for start, stop, count in (theta, phi))
        theta_deg, phi_deg = map(np.ravel, np.meshgrid(*axes, indexing="ij"))
        traces += far_field(theta_deg, phi_deg, rows, frequency_hz, 0, place_m)
    return ParsedPattern(kind, traces)


def _listed_place(path: Path) -> tuple[str, FloatArray]:
    """The kind of file in words, and its x, y and z in metres if a list beside it gives them."""
    own_text = path.with_name(re.sub(r"(_\d+)+$", "", path.stem) + ".txt")
    beside = [file for file in path.parent.iterdir() if file.suffix.lower() in (".json", ".xml")]
    for listing in [*sorted(beside), own_text]:
        text = place = ""
        # The folder may hold any other program's files too.
        with suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):
            text = read_text(listing, limits.DOCUMENT_BYTES)
            place = _places(listing, text, path.stem)[path.stem]
        if place:
            with naming(listing):
                return f"HFSS far field, at the places in {listing.name}", rows_in(place, 3)[0]
        if listing in beside and path.name in text and "location" in text.lower():
            raise InputError(
                f"{listing}: lists {path.name}, but its place cannot be read as x, y and z in "
                "metres. Export it again, or move it away if the phases share one origin."
            )
    return "HFSS far field", ORIGIN_M


def _places(listing: Path, text: str, wanted: str) -> dict[str, str]:
    """Each pattern's place as text, by its file's name without the ending."""
    if listing.suffix == ".txt":
        row = rf"\s({re.escape(wanted)})((?:[ \t]++{NUMBER}){{3}})[ \t]*$"
        return dict(re.findall(row, text, re.M))
    places = {}
    if listing.suffix.lower() == ".json":
        for element in json.loads(text)["element_pattern"].values():
            places[element["file_name"]] = " ".join(map(str, element["location"]))
    for source in text.split("</Source>"):
        fields = dict(_XML_FIELD.findall(source))
        if len(fields) == 2:
            places[html.unescape(fields["Filename"].strip())] = fields["ReferenceLocation"].strip()
    return {PureWindowsPath(name).stem: place for name, place in places.items()}
