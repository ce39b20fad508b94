"""SoapySDR's C library, with the types of the functions that the driver calls."""

import ctypes.util
from ctypes import (
    POINTER,
    c_bool,
    c_char_p,
    c_double,
    c_int,
    c_long,
    c_longlong,
    c_size_t,
    c_void_p,
)
from functools import cache
from typing import Any

from dmrelay._errors import DeviceError


class _Range(ctypes.Structure):
    _fields_ = (("low", c_double), ("high", c_double), ("step", c_double))


class _Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


# What each function returns, and what it takes after the device. These are Device.h's.
# Where one takes a pointer to a number, ctypes passes a number's address.
_CHANNEL = (c_int, c_size_t)
_TRANSFER = (c_void_p, c_void_p, c_size_t, POINTER(c_int))
_RANGES = (POINTER(_Range), *_CHANNEL, POINTER(c_size_t))
_STATUS = (POINTER(c_size_t), POINTER(c_int), POINTER(c_longlong))
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "makeStrArgs": (c_void_p,),
    "unmake": (c_int,),
    "getHardwareKey": (c_char_p,),
    "getHardwareInfo": (_Kwargs,),
    "getNumChannels": (c_size_t, c_int),
    "hasHardwareTime": (c_bool, c_char_p),
    "getHardwareTime": (c_longlong, c_char_p),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "getAntenna": (c_char_p, *_CHANNEL),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    "hasGainMode": (c_bool, *_CHANNEL),
    "setGain": (c_int, *_CHANNEL, c_double),
    "getGain": (c_double, *_CHANNEL),
    "getGainRange": (_Range, *_CHANNEL),
    "setFrequency": (c_int, *_CHANNEL, c_double, c_void_p),
    "getFrequency": (c_double, *_CHANNEL),
    "getFrequencyRange": _RANGES,
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "getSampleRate": (c_double, *_CHANNEL),
    "getSampleRateRange": _RANGES,
    "setBandwidth": (c_int, *_CHANNEL, c_double),
    "getBandwidth": (c_double, *_CHANNEL),
    "getBandwidthRange": _RANGES,
    "setupStream": (c_void_p, c_int, c_char_p, c_void_p, c_size_t, c_void_p),
    "closeStream": (c_int, c_void_p),
    "activateStream": (c_int, c_void_p, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, c_void_p, c_int, c_longlong),
    "readStream": (c_int, *_TRANSFER, POINTER(c_longlong), c_long),
    "writeStream": (c_int, *_TRANSFER, c_longlong, c_long),
    "readStreamStatus": (c_int, c_void_p, *_STATUS, c_long),
}


@cache
def libsoapysdr() -> Any:
    """The library, on a version whose streams the driver can set up."""
    install = "On Debian or Ubuntu: sudo apt install libsoapysdr0.8 soapysdr-tools."
    path = ctypes.util.find_library("SoapySDR")
    if not path:
        raise DeviceError(f"a soapy: radio needs the C library SoapySDR. {install}")
    library: Any = ctypes.CDLL(path)
    # This one keeps the GIL, which a busy program takes 5 ms to give back to the feeding thread.
    library.SoapySDRDevice_lastStatus = ctypes.PyDLL(path).SoapySDRDevice_lastStatus
    library.SoapySDR_getAPIVersion.restype = c_char_p
    library.SoapySDRDevice_lastError.restype = c_char_p
    version = library.SoapySDR_getAPIVersion().decode()
    if version.startswith(("0.6", "0.7")):  # they set a stream up with other arguments
        raise DeviceError(f"a soapy: radio needs SoapySDR 0.8, and not {version}. {install}")
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(library, f"SoapySDRDevice_{name}")
        function.restype = result
        function.argtypes = [c_void_p, *arguments]
    return library
