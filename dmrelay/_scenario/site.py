"""A scenario's `[site]`: a room, given by the channel to every place in it."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, ValidationInfo, model_validator

from dmrelay._files.schema import Table, folder_of
from dmrelay._files.text import path_beside
from dmrelay._scenario.places import Places
from dmrelay._scenario.site_table import SiteTable, read_site_table
from dmrelay._units import FloatArray

Material = Literal["concrete", "brick", "plasterboard"]
LengthM = Annotated[float, Field(gt=0, le=200)]  # which also catches centimetres


def _read_table(given: Any, info: ValidationInfo) -> SiteTable | None:
    if given is None or isinstance(given, SiteTable):
        return given
    if not isinstance(given, str | Path):
        raise ValueError("not a file name. Give the table's path, in quotes.")
    return read_site_table(path_beside(folder_of(info), given))


class Site(Table):
    """Either a table of gains, or an empty rectangular room.

    Attributes:
        table: The gain from each element to each of many places.
        size_m: The room's lengths along x, which is the array's axis, along y, and upwards.
        relay_m: The array's centre, from the room's corner.
        walls: What the walls, the floor and the ceiling are made of.
        reflections: The most reflections of a ray.
    """

    table: Annotated[
        SiteTable | None,
        PlainValidator(_read_table),
        PlainSerializer(lambda table: table and table.name),
    ] = None
    size_m: tuple[LengthM, LengthM, LengthM] | None = Field(
        None, description="Give the room's three lengths in metres, as [8, 6, 3]."
    )
    relay_m: tuple[LengthM, LengthM, LengthM] | None = Field(
        None, description="Give the array's centre from the room's corner, as [3.5, 1, 1.2]."
    )
    walls: Material = "concrete"
    reflections: int = Field(3, ge=0, le=10, description="Give a number of reflections, as 3.")

    @property
    def has_coordinates(self) -> bool:
        """Whether its places have positions. Those of a survey have none."""
        return self.table is None or self.table.positions_m is not None

    @property
    def corners_m(self) -> FloatArray:
        """A rectangular room's lowest and highest x and y from the array, shape (2, 2)."""
        assert self.size_m
        assert self.relay_m
        return np.asarray(np.array([(0, 0), self.size_m[:2]]) - self.relay_m[:2])

    def holds(self, places: Places) -> bool:
        """Whether all of these places lie inside a rectangular room."""
        low_m, high_m = self.corners_m
        positions_m = places.positions_m
        return bool(np.all((positions_m >= low_m - 1e-9) & (positions_m <= high_m + 1e-9)))

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if self.table:
            if self.size_m or self.relay_m:
                raise ValueError("give either table, or size_m and relay_m. Keep one.")
        elif self.size_m is None or self.relay_m is None:
            raise ValueError("give a table, or a rectangular room's size_m and relay_m.")
        elif np.any(np.greater_equal(self.relay_m, self.size_m)):
            raise ValueError("relay_m lies outside size_m. Measure it from the room's corner.")
        return self
