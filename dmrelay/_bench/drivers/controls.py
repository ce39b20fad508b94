"""The settings of an AD936x board, in the terms of Analog Devices' Linux driver, ad9361.c."""

import errno
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from dmrelay._bench.drivers.attributes import BoardError, Part
from dmrelay._bench.drivers.libraries import libiio
from dmrelay._bench.drivers.tdd import TddEngine

AD9363_BANDWIDTH_HZ = 20_000_000
_RX_LO = "altvoltage0"
_TX_LO = "altvoltage1"
_STATUS_REGISTER = 0x80000088  # of a converter's core; writing a one clears its flag
_ALL_FLAGS = 0x7
_OVERFLOW = 0x4
_UNDERFLOW = 0x1
_SYNTHESISER_ERROR_HZ = 20.0
LEAST_GAIN_DB = -89.75
KERNEL_BLOCKS = 4
_TEST_SIGNALS_OFF = {"bist_tone": "0 0 0 0", "bist_prbs": "0"}
_DIRECT_PATHS = {"loopback": "0", "calibration_switch_control": "0"}
_CONNECTORS = {True: "A", False: "A_BALANCED"}


class Controls:
    """One connection. Opening it needs only the first chip, so a board can always be silenced."""

    def __init__(self, uri: str) -> None:
        self.context = context = libiio().Context(uri)

        def devices(*names: str) -> list[Part]:
            return [Part(context.find_device(name), f"device {name}") for name in names]

        self.chips = devices("ad9361-phy", "ad9361-phy-B")
        self._dacs = devices("cf-ad9361-dds-core-lpc", "cf-ad9361-dds-core-B")
        self._adcs = devices("cf-ad9361-A", "cf-ad9361-B")
        if not self.chips[0] and "pluto" in context.attrs.get("hw_model", "").lower():
            raise BoardError(
                "it is an ADALM-PLUTO, but its AD936x failed to start (no device ad9361-phy). If "
                "it is set to an external clock, check that clock. Then unplug it and plug it in."
            )
        if not self.chips[0]:
            raise BoardError(
                "it has no AD936x transceiver (device ad9361-phy). Give the address of an "
                "ADALM-PLUTO, an FMComms2/3 or an FMComms5."
            )
        self.tdd = TddEngine(context)
        if self.chips[1] or self._dacs[1] or self._adcs[0]:  # any part of an FMComms5
            self.channels = 4
            return
        del self.chips[1], self._dacs[1]
        self._adcs = devices("cf-ad9361-lpc")
        second_dac = self._dacs[0] and ("voltage2", True) in self._dacs[0].channels
        second_port = ("voltage1", True) in self.chips[0].channels
        self.channels = 2 if second_dac or second_port else 1

    def switch_off(self, close_buffers: Callable[[], None]) -> None:
        """The least gain, no tone, no LO and open gates. A step that fails holds no other back."""
        steps: list[Callable[[], object]] = [partial(_wake, chip) for chip in self.chips]
        steps += [partial(self._mute, channel) for channel in range(self.channels)]
        steps += [partial(_stop_tones, dac) for dac in self._dacs]  # a closed buffer starts them
        steps += [close_buffers]
        steps += [partial(_power_lo, chip, _TX_LO, on=False) for chip in self.chips]
        steps += [partial(_restore_all, chip, _TEST_SIGNALS_OFF) for chip in self.chips]
        steps += [self.tdd.open_gates]
        failure: BoardError | OSError | None = None
        for step in steps:
            try:
                step()
            except (BoardError, OSError) as error:
                if isinstance(error, ConnectionError | TimeoutError):
                    raise
                failure = failure or error.with_traceback(None)
        if failure:
            raise failure

    @contextmanager
    def calibration_held(self) -> Iterator[None]:
        """Keep the chips from calibrating their transmitters in this block.

        They would at each write of the rate, the bandwidth or the FIR, and at a long step of the
        LO. That sends a tone near full power whatever the gain, and an LO that is down does not
        stop it: with adi,tx-lo-powerdown-managed-enable, which the boards ship with, the driver
        powers it up for the purpose.
        """
        try:
            for chip in self.chips:
                chip.restore("calib_mode", "manual_tx_quad")
            yield
        finally:
            for chip in filter(None, self.chips):
                chip.restore("calib_mode", "auto")

    def start_transmitter(self) -> None:
        """Power the LO up, and calibrate once, where it now stands."""
        for chip in self.chips:
            _power_lo(chip, _TX_LO, on=True)
            if chip.offers("calib_mode"):
                chip.write("calib_mode", "tx_quad")

    def set_los(self, lo_hz: int) -> bool:
        """Tune the transmit and the receive LO. Returns whether either had to move."""
        moved = False
        for chip in self.chips:
            for name in (_TX_LO, _RX_LO):
                synthesiser = chip.channel(name, output=True)
                synthesiser.require_range("frequency", lo_hz, "the LO for frequency_hz")
                moved |= synthesiser.set("frequency", lo_hz, _SYNTHESISER_ERROR_HZ)
            _power_lo(chip, _RX_LO, on=True)
        return moved

    def set_routes(self) -> None:
        """Route the samples straight between the buffers and the connectors."""
        self._adcs[0].iio.set_kernel_buffers_count(KERNEL_BLOCKS)
        for chip in self.chips:
            chip.write("ensm_mode", "fdd")  # under pin control it can read so, too
            chip.check("ensm_mode", "fdd")
            _restore_all(chip, _DIRECT_PATHS)
            for output, connector in _CONNECTORS.items():
                try:
                    chip.channel("voltage0", output=output).restore("rf_port_select", connector)
                except OSError as error:  # a Pluto is locked to the ports that it has
                    if error.errno != errno.EINVAL:
                        raise
        for core in (*self._dacs, *self._adcs):
            for rail in core.channels.values():  # ADI's phase alignment leaves a rotation here
                _restore_all(rail, {"calibphase": 0, "calibscale": 1})

    def has_rate(self, rate_hz: int, fir: str) -> bool:
        """Whether all chips run at this rate, through a filter of the same shape as `fir`."""
        taps = len(re.findall(r"^-?\d", fir, re.MULTILINE))
        factor = fir.split("DEC ")[1][0]
        holds = True
        for chip in self.chips:  # each is asked, so that a missing part is named here
            filtering = chip.channel("out", output=False).read("voltage_filter_fir_en") == "1"
            same_shape = chip.read("filter_fir_config").count(f" {taps},{factor}") == 2
            error_hz = chip.channel("voltage0", output=False).number("sampling_frequency") - rate_hz
            holds &= filtering and same_shape and abs(error_hz) <= _SYNTHESISER_ERROR_HZ
        return holds

    def load_filter(self, fir: str) -> None:
        """Always load the FIR, as its taps cannot be read back. This moves no clock."""
        for chip in self.chips:
            with refusal_of("the FIR filter that pyadi-iio loads"):
                chip.write("filter_fir_config", fir)

    def set_bandwidth(self, rate_hz: int, bandwidth_hz: int) -> float:
        """Also turns the FPGA's resampling off. Returns the bandwidth that the chip took."""
        for output, core in (True, self._dacs[0]), (False, self._adcs[0]):
            for port in self._ports(output):
                try:
                    port.set("rf_bandwidth", bandwidth_hz)
                except BoardError:  # an AD9363A clamps it, and its range does not say so
                    port.check("rf_bandwidth", min(bandwidth_hz, AD9363_BANDWIDTH_HZ))
                port.check("sampling_frequency", rate_hz, _SYNTHESISER_ERROR_HZ)
            stream = core.channel("voltage0", output=output)
            chip_rate_hz = int(port.number("sampling_frequency"))
            stream.set("sampling_frequency", chip_rate_hz, _SYNTHESISER_ERROR_HZ)
        return port.number("rf_bandwidth")

    def set_tracking(self) -> bool:
        """As ADI's phase routines do, two chips go without quadrature tracking, which moves their
        phases. Returns whether that had to change."""
        changed = False
        for chip in self.chips:
            port = chip.channel("voltage0", output=False)
            _restore_all(port, {"bb_dc_offset_tracking_en": 1, "rf_dc_offset_tracking_en": 1})
            changed |= port.restore("quadrature_tracking_en", int(len(self.chips) == 1))
        return changed

    def set_gain(self, gain_db: float, *, output: bool) -> float:
        """Set all channels to the nearest step, and return that gain."""
        for port in self._ports(output):
            if not output:
                port.set("gain_control_mode", "manual")
            port.require_range("hardwaregain", gain_db, "tx_gain_db" if output else "rx_gain_db")
            step_db = port.limits("hardwaregain")[1]
            gain_db = step_db * round(gain_db / step_db)
            port.set("hardwaregain", gain_db)
        return gain_db

    def clocks_hz(self) -> dict[str, float]:
        """What boards on one clock must agree on."""
        chip = self.chips[0]
        return {
            "xo_correction": chip.number("xo_correction"),
            "LO frequency": chip.channel(_TX_LO, output=True).number("frequency"),
            "sample rate": self._port(0, output=True).number("sampling_frequency"),
        }

    def tx_gain_db(self) -> float:
        return self._port(0, output=True).number("hardwaregain")

    def clear_flags(self, *, output: bool) -> None:
        self._core(output).iio.reg_write(_STATUS_REGISTER, _ALL_FLAGS)

    def lost_samples(self, *, output: bool) -> bool:
        """Whether the DACs ran dry, or the ADCs over, since the flags were cleared."""
        flags = self._core(output).iio.reg_read(_STATUS_REGISTER)
        return bool(flags & (_UNDERFLOW if output else _OVERFLOW))

    def _core(self, output: bool) -> Part:
        core = self._dacs[0] if output else self._adcs[0]
        core.require("direct_reg_access")
        return core

    def _mute(self, channel: int) -> None:
        self._port(channel, output=True).set("hardwaregain", LEAST_GAIN_DB)

    def _port(self, channel: int, output: bool) -> Part:
        return self.chips[channel // 2].channel(f"voltage{channel % 2}", output=output)

    def _ports(self, output: bool) -> list[Part]:
        return [self._port(channel, output) for channel in range(self.channels)]


@contextmanager
def refusal_of(what: str) -> Iterator[None]:
    """Name what the firmware refuses in this block, when that is a valid request."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
            raise
        raise BoardError(
            f"its firmware refused {what}: {error.strerror}. Restart it, and install Analog "
            "Devices' own firmware."
        ) from None


def _wake(chip: Part) -> None:
    """A sleeping chip refuses every other setting. In alert it still sends nothing."""
    if chip.read("ensm_mode") == "sleep":
        chip.write("ensm_mode", "alert")


def _stop_tones(dac: Part) -> None:
    for (name, _), generator in dac.channels.items():
        if name.startswith("altvoltage"):
            generator.set("scale", 0)


def _power_lo(chip: Part, name: str, *, on: bool) -> None:
    chip.channel(name, output=True).set("powerdown", int(not on))


def _restore_all(part: Part, values: Mapping[str, float | str]) -> None:
    for name, value in values.items():
        part.restore(name, value)
