"""pyadi-iio, which holds Analog Devices' filters for each rate, and streams the samples."""

from types import SimpleNamespace
from typing import Any

from dmrelay._bench.drivers.controls import Controls
from dmrelay._bench.drivers.libraries import libad9361, pyadi

_SYNC_TIMING_AND_RATES = 3
_SHORT_WAY_HZ = 3_000_000  # slower rates have the same filter, and would ask the chip first


def open_streams(controls: Controls, uri: str) -> Any:
    """pyadi-iio's object for the board. Making it changes no setting."""
    if len(controls.chips) == 1:
        board = pyadi().ad9361 if controls.channels > 1 else pyadi().Pluto
        sdr = board(uri_ctx=controls.context)
    else:
        # With libad9361 in sight it would sync the chips, and so void a saved calibration.
        library, module = libad9361(), pyadi().fmcomms5
        module.libad9361 = None
        try:
            sdr = module.FMComms5(uri)
        finally:
            module.libad9361 = library
    sdr.tx_cyclic_buffer = True
    return sdr


def synchronise(controls: Controls) -> None:
    """Put the samples of two chips in step. The phase between them is new afterwards."""
    libad9361().fmcomms5_multichip_sync(controls.context, _SYNC_TIMING_AND_RATES)


def filter_for(rate_hz: int) -> str:
    """The FIR that pyadi-iio loads for this rate. It shows only in what its setter writes."""
    written: dict[str, str] = {}
    recorder = SimpleNamespace(
        _get_iio_attr=lambda *_: 0,
        _set_iio_attr=lambda *_: None,
        _set_iio_dev_attr_str=written.__setitem__,
    )
    pyadi().ad9361.sample_rate.fset(recorder, max(rate_hz, _SHORT_WAY_HZ))
    return written["filter_fir_config"]
