"""From a URI to the radio that it names."""

from dmrelay._bench.drivers import ad936x
from dmrelay._bench.drivers.interface import Radio

_DRIVERS = (ad936x.Ad936x,)
"""Each has `spelling(text)`: the URI in its own spelling, or None if it is not one of its own."""

URI_REMEDY = (
    'Give the radio\'s address, as "ip:192.168.2.1" or "usb:1.4.5"; iio_info -s lists them.'
)


def checked_uri(text: str) -> str:
    """A URI that names one radio, in its driver's spelling.

    >>> checked_uri(" IP:127.0.0.1:30431 ")
    'ip:127.0.0.1:30431'
    """
    for driver in _DRIVERS:
        if uri := driver.spelling(text):
            return uri
    raise ValueError(f"{text[:80]!r} does not name one radio. {URI_REMEDY}")


def connect(role: str, uri: str) -> Radio:
    """The radio at a checked URI. `role` names it in messages."""
    return next(driver for driver in _DRIVERS if driver.spelling(uri))(role, uri)
