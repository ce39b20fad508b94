"""From a URI to the radio that it names. Nothing outside this package knows a kind of radio."""

from collections.abc import Iterable, Sequence

from dmrelay._bench.drivers.ad936x import Ad936x
from dmrelay._bench.drivers.interface import Finding, RadioReceiver, Transceiver, Transmitter
from dmrelay._bench.drivers.plutos import PlutoArray
from dmrelay._bench.drivers.rtl_tcp import RtlTcp
from dmrelay._bench.drivers.soapy import Soapy

_DRIVERS: tuple[type[RadioReceiver], ...] = (Ad936x, RtlTcp, Soapy)

URI_REMEDY = (
    'Give the radio\'s address, as "ip:192.168.2.1" or "usb:1.4.5"; iio_info -s lists them. '
    'An RTL-SDR is "rtl_tcp:HOST:PORT", and a radio behind SoapySDR "soapy:driver=NAME".'
)
TWIN_REMEDY = (
    "Plutos all come as 192.168.2.1: set ipaddr and ipaddr_host in config.txt on one's drive, or "
    "use the usb: URIs that iio_info -s lists."
)
"""For a bench that names one radio twice."""
PACKAGES = ("pyadi-iio", "pylibiio", "pylibad9361")
"""The Python packages that the drivers use, for a bug report."""


def checked_uri(text: str) -> str:
    """A URI that names one radio, in its driver's spelling.

    >>> checked_uri(" IP:127.0.0.1:30431 ")
    'ip:127.0.0.1:30431'
    """
    for driver in _DRIVERS:
        uri = driver.spelling(text)
        if uri:
            return uri
    raise ValueError(f"{text[:80]!r} does not name one radio. {URI_REMEDY}")


def driver_of(uri: str) -> type[RadioReceiver]:
    """The class for a checked URI. Its `check` and `buffer_samples` need no radio."""
    return next(driver for driver in _DRIVERS if driver.spelling(uri))


def transmits(uri: str) -> bool:
    return issubclass(driver_of(uri), Transceiver)


def connect_receiver(role: str, uri: str) -> RadioReceiver:
    """The radio at a checked URI. `role` names it in messages."""
    return driver_of(uri)(role, uri)


def connect_transceiver(role: str, uri: str) -> Transceiver:
    """The radio at a checked URI that `transmits`."""
    radio = connect_receiver(role, uri)
    assert isinstance(radio, Transceiver)
    return radio


def joined(boards: Sequence[Transmitter]) -> Transmitter:
    """Several boards as one array, each with as many channels. Raises if they cannot be one."""
    return PlutoArray(boards)


def library_findings(uris: Iterable[str] = ()) -> list[Finding]:
    """The state of the libraries that these radios need, or with none those of every driver."""
    drivers = dict.fromkeys(map(driver_of, uris)) or _DRIVERS
    return [finding for driver in drivers for finding in driver.libraries()]
