"""From a URI to the radio that it names.

Each driver has `spelling(text)`: the URI in its own spelling, or None if it is not one of its own.
"""

from dmrelay._bench.drivers.ad936x import Ad936x
from dmrelay._bench.drivers.interface import Receiver, Transceiver
from dmrelay._bench.drivers.rtl_tcp import RtlTcp

_TRANSCEIVERS = (Ad936x,)
_RECEIVERS = (*_TRANSCEIVERS, RtlTcp)

URI_REMEDY = (
    'Give the radio\'s address, as "ip:192.168.2.1" or "usb:1.4.5"; iio_info -s lists them. '
    'An RTL-SDR is "rtl_tcp:HOST:PORT".'
)


def checked_uri(text: str) -> str:
    """A URI that names one radio, in its driver's spelling.

    >>> checked_uri(" IP:127.0.0.1:30431 ")
    'ip:127.0.0.1:30431'
    """
    for driver in _RECEIVERS:
        if uri := driver.spelling(text):
            return uri
    raise ValueError(f"{text[:80]!r} does not name one radio. {URI_REMEDY}")


def transmits(uri: str) -> bool:
    return any(driver.spelling(uri) for driver in _TRANSCEIVERS)


def connect_transceiver(role: str, uri: str) -> Transceiver:
    """The radio at a checked URI that `transmits`. `role` names it in messages."""
    return next(driver for driver in _TRANSCEIVERS if driver.spelling(uri))(role, uri)


def connect_receiver(role: str, uri: str) -> Receiver:
    return next(driver for driver in _RECEIVERS if driver.spelling(uri))(role, uri)
