"""Network addresses as users write them."""

import re

HOST = r"(?:\w[\w.-]*|\[[0-9a-f:]+(?:%\w+)?\])"
PORT = r"(?P<port>[1-9]\d{0,4})"


def matching(pattern: str, text: str) -> str | None:
    """`text`, stripped, if all of it is ASCII that fits `pattern`, and its `PORT` can exist."""
    found = re.fullmatch(pattern, text.strip(), re.ASCII | re.IGNORECASE)
    return found[0] if found and found[0].isascii() and int(found["port"] or 0) <= 65535 else None
