"""A scenario's `[array]`: where the elements stand and how they radiate."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from dmrelay._files.schema import TableWithRivals, folder_of
from dmrelay._files.text import path_beside
from dmrelay._scenario.array.formats.trace import Columns, Plane
from dmrelay._scenario.array.patterns import Pattern
from dmrelay._scenario.array.positions import as_pairs, read_positions
from dmrelay._scenario.array.response import Response, load_response
from dmrelay._units import LIGHT_M_PER_S, FloatArray

_log = logging.getLogger(__name__)

MAX_ELEMENTS = 1024
_MAX_SPACING_WAVELENGTHS = 10
_MAX_SPAN_WAVELENGTHS = MAX_ELEMENTS * _MAX_SPACING_WAVELENGTHS

Positions = Annotated[
    tuple[tuple[float, float], ...] | None,
    Field(max_length=MAX_ELEMENTS, description="Give one [x, y] an element, or a table's path."),
]


def _read_response(value: Any, info: ValidationInfo) -> Response | None:
    keys = ("frequency_hz", "response_columns", "response_plane", "response_polarisation")
    said = {key.removeprefix("response_"): info.data.get(key) for key in keys}
    if value is None:
        return None
    if isinstance(value, Response):
        # A copy with another frequency or plane needs other rows of the same files.
        changes = {key: choice for key, choice in said.items() if choice is not None}
        if value.source and replace(value.source, **changes) != value.source:
            return Response.from_source(replace(value.source, **changes))
        return value
    names = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(name, str | Path) for name in names):
        raise ValueError("not a file name. Give a path, a pattern or a list of paths, in quotes.")
    table = load_response([path_beside(folder_of(info), name) for name in names], **said)
    if not (info.context or {}).get("bridge_gaps"):
        return table
    _log.warning(
        "%s is too coarse or has a gap. Between its rows it is not to be trusted.", table.name
    )
    return replace(table, bridged=True)


class Array(TableWithRivals):
    """The relay's antenna: elements on a line or in a plane, unless a response replaces them.

    Attributes:
        elements: The number of antennas, N.
        frequency_hz: The carrier. It turns metres into wavelengths, and picks a file's frequency.
        spacing_wavelengths: The distance between neighbours on a line.
        spacing_m: The same in metres.
        positions_wavelengths: Each element's x, along the axis, and y, towards broadside.
        positions_m: The same in metres.
        pattern: Each element's own pattern, `"isotropic"` or `"patch"`.
        gain_db: The whole array's gain, which adds to the path gain on both hops.
        response_columns: What a table's columns hold, such as `"db-degrees"`.
        response_plane: The plane to take from a far field: `"xy"`, `"xz"` or `"yz"`.
        response_polarisation: The polarisation to take. By default it is the stronger.
        response: A measured or simulated response, which replaces positions and pattern.
        covariance: Whether a sector's covariance is integrated, or is the paper's closed form.
    """

    rivals = ("spacing_wavelengths", "spacing_m", "positions_wavelengths", "positions_m")

    elements: int = Field(ge=1, le=MAX_ELEMENTS, description="Give the number of antennas.")
    frequency_hz: float | None = Field(
        None, ge=1e3, le=1e13, description="Give hertz: 2450 MHz is 2.45e9."
    )
    spacing_wavelengths: float = Field(
        0.5,
        gt=0,
        le=_MAX_SPACING_WAVELENGTHS,
        description="Give the spacing in wavelengths: half of one is 0.5.",
    )
    spacing_m: float | None = Field(None, gt=0, description="Give metres: 61 mm is 0.061.")
    positions_wavelengths: Positions = None
    positions_m: Positions = None
    pattern: Pattern = "isotropic"
    gain_db: float = Field(0.0, ge=-200, le=200, description="Give decibels: 0 is no gain.")
    response_columns: str | None = None
    response_plane: Plane | None = None
    response_polarisation: str | None = None
    response: Annotated[
        Response | None,
        PlainValidator(_read_response),
        PlainSerializer(lambda table: table and table.name),
    ] = None
    covariance: Literal["exact", "closed-form"] = "exact"

    @property
    def is_uniform_line(self) -> bool:
        """Whether a spacing, and no list of positions, says where the elements stand."""
        return self.positions_wavelengths is None and self.positions_m is None

    @property
    def is_ideal_line(self) -> bool:
        """Whether this is the paper's array, for which alone an angle equals its negative."""
        return self.is_uniform_line and self.pattern == "isotropic" and self.response is None

    @property
    def element_positions_wavelengths(self) -> FloatArray:
        """Each element's x, along the axis, and y, towards broadside. Shape (N, 2)."""
        if self.positions_m is not None:
            return np.asarray(np.divide(self.positions_m, self.wavelength_m))
        if self.positions_wavelengths is not None:
            return np.array(self.positions_wavelengths)
        places = np.arange(self.elements) - (self.elements - 1) / 2
        return np.outer(places, [self.spacing_wavelengths, 0.0])

    @property
    def aperture_wavelengths(self) -> float:
        """N s for a line, and the like across a plane. No lobe is under 1 / aperture radians."""
        if self.is_uniform_line or self.elements == 1:
            return self.elements * self.spacing_wavelengths
        points = self.element_positions_wavelengths @ np.array([1, 1j])
        span = float(np.abs(points - points[:, None]).max())
        return span * self.elements / (self.elements - 1)

    @property
    def description(self) -> str:
        """What the array was taken to be. Empty for a line that is given in wavelengths."""
        if self.response:
            return self.response.description
        return "" if self.is_ideal_line and self.spacing_m is None else self.geometry

    @property
    def geometry(self) -> str:
        """The elements and their places, in words."""
        elements = f"{self.elements} {self.pattern} elements"
        if self.is_uniform_line:
            return f"{elements} in a line, {self.spacing_wavelengths:.4g} wavelengths apart"
        along, across = np.ptp(self.element_positions_wavelengths, axis=0)
        return f"{elements} within {along:.4g} by {across:.4g} wavelengths in x and y"

    @property
    def centred_positions_m(self) -> FloatArray:
        """Each element's x and y from the array's centre. It needs the frequency."""
        positions = self.element_positions_wavelengths
        return np.asarray((positions - positions.mean(axis=0)) * self.wavelength_m)

    @property
    def far_field_wavelengths(self) -> float:
        """2 D^2, for elements that span D. Beyond it a wave is plane to 1/16 of a cycle."""
        span = self.aperture_wavelengths * (self.elements - 1) / self.elements
        return 2 * span**2

    @property
    def wavelength_m(self) -> float:
        """The carrier's wavelength. It needs the frequency."""
        assert self.frequency_hz
        return LIGHT_M_PER_S / self.frequency_hz

    @field_validator("positions_wavelengths", "positions_m", mode="before")
    @classmethod
    def _read_positions(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, str | Path):
            return as_pairs(given)
        path = path_beside(folder_of(info), given)
        return read_positions(path, str(info.field_name).removeprefix("positions_")).tolist()

    @field_validator("response_columns")
    @classmethod
    def _check_columns(cls, given: str | None) -> str | None:
        if given:
            Columns.named(given)
        return given

    @model_validator(mode="after")
    def _convert_metres(self) -> Self:
        if (self.spacing_m or self.positions_m is not None) and not self.frequency_hz:
            raise ValueError("a length in metres needs the frequency. Add frequency_hz, as 2.45e9.")
        if self.spacing_m is not None:
            spacing = self.spacing_m / self.wavelength_m
            if not 1e-4 <= spacing <= _MAX_SPACING_WAVELENGTHS:
                raise ValueError(
                    f"spacing_m = {self.spacing_m:g} is {spacing:.3g} wavelengths, outside 0.0001 "
                    f"to {_MAX_SPACING_WAVELENGTHS}. Give metres, and frequency_hz in hertz."
                )
            object.__setattr__(self, "spacing_wavelengths", spacing)
        return self

    @model_validator(mode="after")
    def _check_positions(self) -> Self:
        if self.is_uniform_line:
            return self
        key = "positions_wavelengths" if self.positions_m is None else "positions_m"
        self._check_count(key, len(getattr(self, key)))
        positions = self.element_positions_wavelengths
        if np.abs(positions).max() > 1e9 or self.aperture_wavelengths > _MAX_SPAN_WAVELENGTHS:
            raise ValueError(
                f"{key} spans more than {_MAX_SPAN_WAVELENGTHS} wavelengths. Check the unit."
            )
        if self.aperture_wavelengths < 1e-4:
            raise ValueError(f"{key} puts all elements in one place. Check the unit.")
        return self

    @model_validator(mode="after")
    def _check_response(self) -> Self:
        if self.response:
            self._check_count(self.response.name, self.response.gains.shape[1])
        if self.covariance == "closed-form" and not self.is_ideal_line:
            raise ValueError("the closed form holds for an ideal array only. Remove covariance.")
        return self

    def _check_count(self, holder: str, count: int) -> None:
        if count != self.elements:
            raise ValueError(
                f"elements is {self.elements}, but {holder} holds {count}. Set elements = {count}."
            )
