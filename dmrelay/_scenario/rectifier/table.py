"""A rectifier's curve from a table, as a data sheet or a measurement gives it."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from dmrelay._files.explain import listed
from dmrelay._files.faults import ContentError, naming
from dmrelay._files.numbers import Numbers, read_numbers, swept_values
from dmrelay._files.quantities import Quantity, warn_unread
from dmrelay._files.schema import validate
from dmrelay._scenario.rectifier.curve import Curve
from dmrelay._units import FloatArray, from_db, to_db

_log = logging.getLogger(__name__)

_MILLIWATTS = {"W": 1e3, "mW": 1.0, "uW": 1e-3, "nW": 1e-6}
_DBM = {"dBm": 0.0, "dBW": 30.0}
_INPUT = Quantity(
    "the input power",
    "p|input|rf|power|incident|received|level|out|output|dc|harvest(?:ed)?",
    {
        "dBm": "dbmw?",
        "dBW": "dbw",
        "W": "w|watts?",
        "mW": "mw|milliwatts?",
        "uW": "[u\u03bc]w|mi[ck]rowatts?",
        "nW": "nw|nanowatts?",
    },
)
_OUTPUT = replace(_INPUT, label="the output power")
_EFFICIENCY_WORDS = "eff[a-z]{0,7}|pce|eta|\u03b7|wirkungsgrad|rendement"
_EFFICIENCY = Quantity(
    "the efficiency",
    f"{_EFFICIENCY_WORDS}|rf|to|dc|power|conversion",
    {"percent": "%|percent(age)?|pct|prozent", "fractions": "fractions?"},
)
_NAMES_EFFICIENCY = re.compile(rf"(?<![a-z])({_EFFICIENCY_WORDS})|%", re.I)
_NAMES_OUTPUT = re.compile(r"(?<![a-z])(p?out|p?dc|harvest)|(?-i:Out|DC)", re.I)
_NO_POWER = re.compile(r"\b([kmg]?hz|freq\w*|m?v|v ?(out|dc|in)|volt\w*|ohms?|load|[mu]a)\b", re.I)
_FREQUENCY = re.compile("freq|hz", re.I)
_DIGITISING_ERROR = 0.01  # a point that was read off a plot's axis may fall this far below it
_HEAD = "Head the columns input_dbm and efficiency."


def read_curve(path: Path) -> Curve:
    """A table of input and efficiency, or of input and output, in the units that it names."""
    with naming(path):
        table = read_numbers(path, least_columns=2)
        # WebPlotDigitizer puts its curves side by side, each under a name and then X and Y.
        if table.header[:4] == ("X", "Y", "X", "Y") and table.notes:
            names = re.findall(r"[^,;\t]+", table.notes[-1])
            raise ContentError(
                f"holds several curves: {listed(names[:10])}. Keep the two columns of one, and "
                "head them input_dbm and efficiency, or efficiency (%)."
            )
        given, converted, is_output = _roles(table)
        _check_one_sweep(table, given, converted)
        input_dbm = _in_dbm(table, given, _INPUT, default="dBm")
        efficiency = table.values.real[:, converted]
        if is_output:
            output_dbm = _in_dbm(table, converted, _OUTPUT, default="")
            efficiency = from_db(np.minimum(output_dbm - input_dbm, 100))
        elif _EFFICIENCY.unit(table, converted, default="") == "percent":
            if efficiency.max() <= 1:
                _log.warning("%s: is in percent, so no efficiency exceeds 1 %%.", path)
            efficiency = efficiency / 100
        elif _EFFICIENCY.read(table.header[converted])[1]:
            warn_unread(table, [table.header[converted]], "took the efficiencies to be fractions")
        return _from_rows(path, input_dbm, efficiency)


def _check_one_sweep(table: Numbers, given: int, converted: int) -> None:
    """Curves for several frequencies or loads may stand below each other."""
    for k, name in enumerate(table.header):
        count = swept_values(table.values[:, k], table.values[:, given])
        if _FREQUENCY.search(name):
            count = len(np.unique(table.values[:, k]))
        if k not in (given, converted) and count > 1:
            raise ContentError(
                f"holds curves for {count} values of {name[:40]!r}. Keep the rows of the one that "
                "your harvester has."
            )


def _roles(table: Numbers) -> tuple[int, int, bool]:
    """The input's column, the other one's, and whether that is an output power."""
    names = [name.replace("_", " ").split(" at ")[0] for name in table.header]
    has_unit = [bool(_INPUT.read(name)[0]) for name in names]
    efficiencies = [k for k, name in enumerate(names) if _NAMES_EFFICIENCY.search(name)]
    others = [k for k in range(len(names)) if k not in efficiencies]
    powers = [k for k in others if has_unit[k] or not _NO_POWER.search(names[k])]
    outputs = [k for k in powers if _NAMES_OUTPUT.search(names[k])]
    inputs = [k for k in powers if k not in outputs]
    converted = efficiencies or outputs
    if not converted and len(inputs) == len(names) == 2:
        if has_unit == [False, True]:
            return 1, 0, False
        return 0, 1, all(has_unit)
    understood = [k for k in inputs if has_unit[k] or (names[k] and not _INPUT.read(names[k])[1])]
    inputs = [k for k in inputs if "dbm" in names[k].lower()] or understood or inputs
    if len(inputs) != 1 or len(converted) != 1:
        raise ContentError(f"cannot tell which two columns are the curve. {_HEAD}")
    # Voltages, loads and further powers are understood, and are no part of the curve.
    unknown = [k for k in powers if k not in (*inputs, *outputs) and not has_unit[k]]
    unread = (names[k] or f"column {k + 1}" for k in unknown if not table.numbers_the_rows(k))
    warn_unread(table, unread, f"took {table.header[inputs[0]]!r} as the input")
    return inputs[0], converted[0], not efficiencies


def _in_dbm(table: Numbers, column: int, power: Quantity, default: str) -> FloatArray:
    powers: FloatArray = table.values.real[:, column]
    unit = power.unit(table, column, default)
    if not unit:
        raise ContentError(f"cannot tell the unit of {power.label}. {_HEAD}")
    if unit in _DBM:
        if powers.min() > 0 and "db" not in " ".join([*table.header, *table.notes]).lower():
            _log.warning(
                "%s: the input is taken as dBm. If it is not, head it input_mw.", table.path
            )
        return powers + _DBM[unit]
    if powers.min() < 0:
        raise ContentError(f"{power.label} in {unit} is negative. Is it in dBm?")
    return to_db(powers * _MILLIWATTS[unit])


def _from_rows(path: Path, input_dbm: FloatArray, efficiency: FloatArray) -> Curve:
    """Rows in any order. Of two at the same input the lower holds, and 0 mW says nothing."""
    points: dict[float, float] = {}
    for level_dbm, share in sorted(zip(input_dbm.tolist(), efficiency.tolist(), strict=True)):
        if not -_DIGITISING_ERROR <= share <= 1:
            raise ContentError(
                f"an efficiency of {share:g} at {level_dbm:g} dBm. Give fractions from "
                f"0 to 1, or put % in the column's name. {_HEAD}"
            )
        if level_dbm > to_db(0.0):
            points.setdefault(level_dbm, max(share, 0.0))
    if len(np.unique(input_dbm)) < len(input_dbm):
        _log.warning("%s: an input has several efficiencies. The lowest holds.", path)
    content = {"input_dbm": list(points), "efficiency": list(points.values())}
    return validate(Curve, content, str(path))
