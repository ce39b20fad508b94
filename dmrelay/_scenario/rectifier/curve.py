"""A real rectifier: its efficiency against the power that it is given."""

import math
from typing import Annotated, Self, cast

import numpy as np
from pydantic import Field, model_validator

from dmrelay._files.schema import Table
from dmrelay._units import FloatArray, Quantity, from_db, to_db

_MAX_POINTS = 100_000
_ROUNDING_DB = 1e-4  # a design that aims at the first point must not fall off the table
_HALVINGS = 50  # of the interval that holds a demand: enough for every digit


class Curve(Table):
    """Points of efficiency against input, joined by straight lines on a scale of dBm.

    Where the points say nothing, the harvest is taken to be small: none below the first, no
    more above the last, and never more between two points than at the better of them.
    """

    input_dbm: tuple[Annotated[float, Field(ge=-200, le=100)], ...] = Field(
        min_length=2, max_length=_MAX_POINTS, description="Give two or more powers in dBm."
    )
    efficiency: tuple[Annotated[float, Field(ge=0, le=1)], ...] = Field(
        max_length=_MAX_POINTS, description="Give fractions: 80 % is 0.8."
    )

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if len(self.efficiency) != len(self.input_dbm):
            raise ValueError("input_dbm and efficiency differ in length. Give one of each a point.")
        if np.any(np.diff(self.input_dbm) <= 0):
            raise ValueError("input_dbm does not ascend. Sort the points, and give each once.")
        if not any(self.efficiency):
            raise ValueError("every efficiency is 0. Give fractions: 80 % is 0.8.")
        return self

    @property
    def outputs_mw(self) -> FloatArray:
        """What comes out at each point."""
        return from_db(np.array(self.input_dbm)) * self.efficiency

    def output_mw(self, input_mw: Quantity) -> Quantity:
        """The power that comes out, for one input or for each of many."""
        inputs_dbm = to_db(input_mw)
        points_dbm = np.array(self.input_dbm)
        within_dbm = np.clip(inputs_dbm, points_dbm[0], points_dbm[-1])
        joined_mw = from_db(within_dbm) * np.interp(within_dbm, points_dbm, self.efficiency)
        better_mw = np.maximum(self.outputs_mw[:-1], self.outputs_mw[1:])
        joined_mw = np.minimum(joined_mw, better_mw[points_dbm[1:].searchsorted(within_dbm)])
        # An output that falls at the table's end, as in a diode's breakdown, goes on falling.
        slopes = np.diff(to_db(self.outputs_mw)) / np.diff(points_dbm)
        fall_db = min(slopes[-1], 0) * np.maximum(inputs_dbm - points_dbm[-1], 0)
        is_on = inputs_dbm >= points_dbm[0] - _ROUNDING_DB
        return cast(Quantity, is_on * joined_mw * from_db(fall_db))

    def least_input_mw(self, output_mw: float) -> float:
        """The least input that gives `output_mw`, or infinity if none does."""
        enough = np.flatnonzero(self.outputs_mw >= output_mw * (1 - 1e-12))
        if not enough.size:
            return math.inf
        inputs_mw = from_db(np.array(self.input_dbm))
        return self.crossing_mw(inputs_mw[enough[0]], inputs_mw[max(enough[0] - 1, 0)], output_mw)

    def crossing_mw(self, good_mw: float, bad_mw: float, output_mw: float) -> float:
        """Between an input that gives `output_mw` and one that does not, the last that does."""
        for _ in range(_HALVINGS):
            middle_mw = math.sqrt(good_mw * bad_mw)
            if self.output_mw(middle_mw) >= output_mw:
                good_mw = middle_mw
            else:
                bad_mw = middle_mw
        return float(good_mw)
