"""The C libraries behind pyadi-iio. No wheel holds them, and simulation needs none."""

import importlib
import importlib.metadata
from typing import Any

from dmrelay._errors import DeviceError

_INSTALL = (
    "On Debian or Ubuntu: sudo apt install libiio0 libad9361-0 libiio-utils. Elsewhere, install "
    "libiio 0.24 to 0.26 and libad9361-iio from Analog Devices. Simulation needs neither."
)


def libiio() -> Any:
    """The module `iio`, on a version of libiio that pyadi-iio drives correctly."""
    try:
        iio = _bindings("iio", "libiio")
    except DeviceError as error:
        bindings = installed_version("pylibiio")
        if not bindings or bindings.startswith("0."):
            raise
        raise DeviceError(
            f"pylibiio {bindings} is installed, which works only on libiio 1, and radios need "
            'libiio 0.24 to 0.26. Run pip install "pylibiio>=0.25,<1".'
        ) from error
    if iio.version[0] != 0:
        raise DeviceError(
            f"libiio {iio.version[0]}.{iio.version[1]} is installed, on which pyadi-iio cuts "
            f'cyclic buffers short. Run pip install "pylibiio>=0.25,<1". {_INSTALL}'
        )
    return iio


def libad9361() -> Any:
    """The module `ad9361`. Without it pyadi-iio silently leaves an FMComms5's chips out of step."""
    libiio()
    return _bindings("ad9361", "libad9361")


def pyadi() -> Any:
    """The module `adi`."""
    libiio()
    return _bindings("adi", "pyadi-iio")


def installed_version(package: str) -> str | None:
    try:
        return importlib.metadata.version(package)
    except ImportError:  # the system's own bindings carry no metadata
        return None


def _bindings(module: str, library: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DeviceError(
            f"radios need the Python bindings of {library}: {error}. "
            'Run pip install pyadi-iio pylibad9361 "pylibiio>=0.25,<1".'
        ) from error
    except (AttributeError, TypeError, OSError) as error:  # as ctypes reports a missing library
        raise DeviceError(
            f"radios need the C library {library}, which is missing or of another version than "
            f"its bindings. {_INSTALL}"
        ) from error
