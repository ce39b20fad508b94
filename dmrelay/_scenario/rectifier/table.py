"""A rectifier's curve from a table, as a data sheet or a measurement gives it."""

import logging
import re
from collections.abc import Set
from pathlib import Path

import numpy as np

from dmrelay._errors import InputError
from dmrelay._files.numbers import Numbers, read_numbers
from dmrelay._files.schema import validate
from dmrelay._scenario.rectifier.curve import Curve
from dmrelay._units import FloatArray, from_db, to_db

_log = logging.getLogger(__name__)

_MILLIWATTS = {"w": 1e3, "mw": 1.0, "uw": 1e-3, "\u03bcw": 1e-3, "nw": 1e-6}
_DBM = {"dbm": 0.0, "dbw": 30.0}
_EFFICIENCY = re.compile(r"\b(eff\w*|pce|eta|\u03b7|wirkungsgrad|rendement)\b|%", re.I)
_OUTPUT = re.compile(r"\b(p? ?out(put)?|p? ?dc|harvest\w*)\b", re.I)
_INPUT = re.compile(r"\b(p? ?in(put)?|p? ?rf|power|incident|received|dbm)\b", re.I)
_NO_POWER = re.compile(r"\b([kmg]?hz|freq\w*|m?v|v ?(out|dc|in)|volt\w*|ohms?|load|[mu]a)\b", re.I)
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_HEAD = "Head the columns input_dbm and efficiency."


def read_curve(path: Path) -> Curve:
    """A table of input and efficiency, or of input and output, in the units that it names."""
    table = read_numbers(path, least_columns=2, units=("%", *_DBM, *_MILLIWATTS))
    names = [
        " ".join(re.findall(r"[^\W_]+|%", _CAMEL_HUMP.sub(" ", name))) for name in table.header
    ]
    given, converted, is_output = _roles(path, table, names)
    units = [{*name.lower().split()} for name in names] or [set()] * table.values.shape[1]
    inputs, efficiency = table.values.real.T[[given, converted]]
    input_dbm = _in_dbm(path, inputs, units[given] | table.cell_units)
    if is_output:
        output_dbm = _in_dbm(path, efficiency, units[converted] | table.cell_units, "output")
        efficiency = from_db(np.minimum(output_dbm - input_dbm, 100))
    elif {"%", "percent", "pct"} & (units[converted] | table.cell_units):
        if efficiency.max() <= 1 and "%" not in table.cell_units:
            _log.warning("%s: is headed percent, so no efficiency exceeds 1 %%.", path)
        efficiency = efficiency / 100
    elif efficiency.max() > 2:  # a fraction that is a little too large is a mistake
        _log.warning("%s: the efficiencies exceed 1, and are taken as percent.", path)
        efficiency = efficiency / 100
    return _from_rows(path, input_dbm, efficiency)


def _roles(path: Path, table: Numbers, names: list[str]) -> tuple[int, int, bool]:
    """The input's column, the other one's, and whether that is an output power."""
    efficiencies = [k for k, name in enumerate(names) if _EFFICIENCY.search(name)]
    alien = [k for k, name in enumerate(names) if _NO_POWER.search(name.split(" at ")[0])]
    alien = [k for k in alien if k not in efficiencies and "dbm" not in names[k].lower()]
    others = [k for k in range(len(names)) if k not in efficiencies + alien]
    outputs = [k for k in others if _OUTPUT.search(names[k])]
    inputs = [k for k in others if k not in outputs and _INPUT.search(names[k])]
    inputs = [k for k in inputs if "dbm" in names[k].lower()] or inputs
    converted = efficiencies or outputs
    if table.values.shape[1] == 2 and not alien:
        second = converted[0] if converted else 0 if inputs == [1] else 1
        powers = not efficiencies and len(inputs) == 2
        if not names and table.values[:, 1].min() < 0 <= table.values[:, 0].min():
            raise InputError(f"{path}: the second column is negative. {_HEAD}")
        return 1 - second, second, (not efficiencies and bool(outputs)) or powers
    if len(inputs) != 1 or len(converted) != 1:
        raise InputError(f"{path}: cannot tell which two columns are the curve. {_HEAD}")
    return inputs[0], converted[0], not efficiencies


def _in_dbm(path: Path, powers: FloatArray, words: Set[str], what: str = "input") -> FloatArray:
    units = words & {*_DBM, *_MILLIWATTS}
    if len(units) > 1 or (what == "output" and not units):
        raise InputError(f"{path}: cannot tell the unit of the {what} power. {_HEAD}")
    unit = next(iter(units), "dbm")
    if unit in _DBM:
        if not units and powers.min() > 0 and powers.max() > 100 * powers.min():
            _log.warning("%s: the input is taken as dBm. If it is not, head it input_mw.", path)
        return powers + _DBM[unit]
    if powers.min() < 0:
        raise InputError(f"{path}: an {what} power in {unit} is negative. Is it in dBm?")
    return to_db(powers * _MILLIWATTS[unit])


def _from_rows(path: Path, input_dbm: FloatArray, efficiency: FloatArray) -> Curve:
    """Rows in any order. Of two at the same input the lower holds, and 0 mW says nothing."""
    points: dict[float, float] = {}
    for level_dbm, share in sorted(zip(input_dbm.tolist(), efficiency.tolist(), strict=True)):
        if not 0 <= share <= 1:
            raise InputError(
                f"{path}: an efficiency of {share:g} at {level_dbm:g} dBm. Give fractions from "
                "0 to 1, or put % in the column's name."
            )
        if level_dbm > to_db(0.0) and points.setdefault(level_dbm, share) != share:
            _log.warning("%s: %g dBm has several efficiencies. The lowest holds.", path, level_dbm)
    content = {"input_dbm": list(points), "efficiency": list(points.values())}
    return validate(Curve, content, str(path))
