"""The settings of an AD936x board over libiio. Each is checked for range, and read back."""

from collections.abc import Iterator
from typing import Any

from dmrelay._errors import DeviceError, InputError
from dmrelay._radio.libraries import libiio

_CHIPS = ("ad9361-phy", "ad9361-phy-B")
_DACS = ("cf-ad9361-dds-core-lpc", "cf-ad9361-dds-core-B")
_ADCS = ("cf-ad9361-lpc", "cf-ad9361-A")
_RX_LO, _TX_LO = "altvoltage0", "altvoltage1"
_STATUS_REGISTER, _CLEAR_FLAGS, _OVERFLOW = 0x80000088, 0x6, 0x4
_SYNTHESISER_ERROR_HZ = 20.0
_KERNEL_BLOCKS = 4


class Controls:
    """One connection. A setting that already holds is not written: a retune voids a calibration."""

    def __init__(self, uri: str) -> None:
        self.context = libiio().Context(uri)
        self._uri = uri
        self.chips, self._dacs, adcs = (
            [device for name in names if (device := self.context.find_device(name))]
            for names in (_CHIPS, _DACS, _ADCS)
        )
        if not (self.chips and self._dacs and adcs):
            raise DeviceError(
                f"{uri}: this device has no AD936x transceiver. Give the address of an "
                "ADALM-PLUTO, an FMComms2/3 or an FMComms5."
            )
        self._adc = adcs[0]
        self.channels = sum(channel.scan_element for channel in self._dacs[0].channels) // 2

    def mute(self) -> None:
        """The least gain, and no tone for the DACs to fall back to when a buffer closes."""
        for port in self._ports(output=True):
            self._set(port, "hardwaregain", _limits(port, "hardwaregain")[0])
        for dac in self._dacs:
            for channel in dac.channels:
                if channel.id.startswith("altvoltage"):
                    self._set(channel, "scale", 0)

    def power_transmitter(self, on: bool) -> None:
        for chip in self.chips:
            self._set(chip.find_channel(_TX_LO, True), "powerdown", int(not on))

    def has_rate(self, rate_hz: int) -> bool:
        """Whether all chips run at this rate, through the FIR filter that slow rates need."""
        filters = [chip.find_channel("out").attrs["voltage_filter_fir_en"] for chip in self.chips]
        rates_hz = [_number(port, "sampling_frequency") for port in self._ports(output=False)]
        return all(switch.value == "1" for switch in filters) and all(
            abs(found_hz - rate_hz) <= _SYNTHESISER_ERROR_HZ for found_hz in rates_hz
        )

    def set_paths(self, rate_hz: int, bandwidth_hz: int) -> None:
        """Undo what another program may have left: a loopback, resampling, a shorter queue."""
        self._adc.set_kernel_buffers_count(_KERNEL_BLOCKS)
        for chip in self.chips:
            for attribute, wanted in (
                (chip.attrs["ensm_mode"], "fdd"),
                (chip.debug_attrs["loopback"], "0"),
            ):
                self._set_word(attribute, wanted)
        for output, converter in (True, self._dacs[0]), (False, self._adc):
            for port in self._ports(output):
                self._set(port, "rf_bandwidth", bandwidth_hz)
            chip_rate_hz = int(_number(port, "sampling_frequency"))
            self._check(port, "sampling_frequency", rate_hz, _SYNTHESISER_ERROR_HZ)
            stream = converter.find_channel("voltage0", output)
            self._set(stream, "sampling_frequency", chip_rate_hz, _SYNTHESISER_ERROR_HZ)

    def set_lo(self, lo_hz: int, *, output: bool) -> None:
        for chip in self.chips:
            synthesiser = chip.find_channel(_TX_LO if output else _RX_LO, True)
            _require_range(synthesiser, "frequency", lo_hz, "the LO for frequency_hz")
            self._set(synthesiser, "frequency", lo_hz, _SYNTHESISER_ERROR_HZ)
            self._set(synthesiser, "powerdown", 0)

    def set_gain(self, gain_db: float, *, output: bool) -> float:
        """Set all channels to the nearest step, and return that gain."""
        for port in self._ports(output):
            if not output:
                self._set_word(port.attrs["gain_control_mode"], "manual")
            _require_range(port, "hardwaregain", gain_db, "tx_gain_db" if output else "rx_gain_db")
            step_db = _limits(port, "hardwaregain")[1]
            gain_db = step_db * round(gain_db / step_db)
            self._set(port, "hardwaregain", gain_db)
        return gain_db

    def tx_gain_db(self) -> float:
        return _number(next(self._ports(output=True)), "hardwaregain")

    def clear_overflow(self) -> None:
        self._adc.reg_write(_STATUS_REGISTER, _CLEAR_FLAGS)

    def overflowed(self) -> bool:
        return bool(self._adc.reg_read(_STATUS_REGISTER) & _OVERFLOW)

    def _ports(self, output: bool) -> Iterator[Any]:
        for number in range(self.channels):
            yield self.chips[number // 2].find_channel(f"voltage{number % 2}", output)

    def _set(self, channel: Any, name: str, value: float, tolerance: float = 1e-3) -> None:
        if abs(_number(channel, name) - value) > tolerance:
            channel.attrs[name].value = str(value)
            self._check(channel, name, value, tolerance)

    def _check(self, channel: Any, name: str, value: float, tolerance: float) -> None:
        if abs(_number(channel, name) - value) > tolerance:
            raise self._not_taken(channel.attrs[name], value)

    def _set_word(self, attribute: Any, word: str) -> None:
        if attribute.value != word:
            attribute.value = word
            if attribute.value != word:
                raise self._not_taken(attribute, word)

    def _not_taken(self, attribute: Any, value: object) -> DeviceError:
        return DeviceError(
            f"{self._uri}: {attribute.filename} was set to {value} and reads back as "
            f"{attribute.value}. Close other programs that use this radio, or restart it."
        )


def _number(channel: Any, name: str) -> float:
    return float(channel.attrs[name].value.split()[0])


def _limits(channel: Any, name: str) -> list[float]:
    """The lowest value, the step and the highest."""
    return [float(word) for word in channel.attrs[f"{name}_available"].value.strip("[] ").split()]


def _require_range(channel: Any, name: str, value: float, key: str) -> None:
    low, _, high = _limits(channel, name)
    if not low <= value <= high:
        raise InputError(
            f"{key} is {value:.10g}, and this radio takes {low:.10g} to {high:.10g}. "
            "Choose a value in that range."
        )
