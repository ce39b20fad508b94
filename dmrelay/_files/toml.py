"""TOML as people type it, with errors that quote the line and say what to change."""

import re
import tomllib
from pathlib import Path
from typing import Any

from dmrelay._errors import InputError
from dmrelay._files import limits
from dmrelay._files.text import read_text

_LIMIT_DEPTH = 32

_SWITCH = re.compile(r"^([\w \t.-]+=[ \t]*)(true|false)(?=[ \t]*(?:#|$))", re.I | re.M)
# The parser's memory grows with the square of a dotted key's length, so this is checked first.
_DEEP_KEY = re.compile(rf"""^[^#\n]*?(?:\.[\w "'\t-]++){{{_LIMIT_DEPTH}}}""", re.M)
_REMEDIES = (
    (r"[\u2018\u2019\u201c\u201d\u201e]", 'Use straight quotes, ", not curly ones.'),
    (r"[\u2212\u2013]", "Use a plain hyphen as the minus sign."),
    (r"=\s*[-+]?\d+,\d", "Write a number with a decimal point and no comma, as 0.8 or 1000."),
    (r"=\s*[-+]?(\.\d|\d+\.\s*$|0\d)", "Write a number as 0.5, 5.0 or 5, not .5, 5. or 05."),
    (r'=\s*".*\\', "Write a path with / or in single quotes."),
    (r"=\s*[-+]?[\d.]+\s*[^\d\s.,]+\s*$", "Give the number alone: the key names its unit."),
    (r"""=\s*[^\s"'\[{]+\s*$""", "Put text in quotes."),
    (r"^[^=\[\]]*$", "Write key = value, or start a comment with #."),
)


def read_toml(path: Path) -> dict[str, Any]:
    """The content of a TOML file. `True` and `FALSE` are read as `true` and `false`."""
    text = read_text(path, limits.SETTINGS_BYTES)
    text = _SWITCH.sub(lambda found: found[1] + found[2].lower(), text)
    too_deep = InputError(f"{path}: nested deeper than {_LIMIT_DEPTH}. Is it the right file?")
    if _DEEP_KEY.search(text):
        raise too_deep
    try:
        content = tomllib.loads(text + "\n")
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {_explain(str(error), text)}") from error
    if _is_deeper(content, _LIMIT_DEPTH):
        raise too_deep
    return content


def _is_deeper(value: object, depth: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    items = value.values() if isinstance(value, dict) else value
    return depth == 0 or any(_is_deeper(item, depth - 1) for item in items)


def _explain(cause: str, text: str) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)", cause)
    if place is None:
        return f"{cause[:100]}. Look for an open quote or bracket, or an endless number."
    line = text.split("\n")[int(place[1]) - 1].strip()[:100]
    if "twice" in cause or "overwrite" in cause:
        remedy = "Give each key and [table] once; a table that repeats takes [[double brackets]]."
    else:
        code = line.partition("#")[0]
        matches = (remedy for pattern, remedy in _REMEDIES if re.search(pattern, code))
        remedy = next(matches, "Correct that line.")
    return f"line {place[1]}, {line!r}: {cause[: place.start()][:100]}. {remedy}"
