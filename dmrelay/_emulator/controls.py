"""A board's attributes and registers, which take and refuse values as its Linux driver does."""

import errno
import os
from collections import Counter

from dmrelay._emulator.description import Board, devices, path_rates

STATUS_REGISTER = 0x80000088
OVERFLOW = 0x4

_SLOWEST_RATES_HZ = {"0": 2_083_333, "1": 520_833}  # by whether the FIR filter is on
_LO_STEP_HZ = 4
_LAST_SYNC_STEP = "5"


def refusal(code: int) -> OSError:
    """An error whose number goes to the client."""
    return OSError(code, os.strerror(code))


class Controls:
    """The files of a board's devices. `files[device][filename]` is a value as it reads back."""

    def __init__(self, board: Board) -> None:
        self.board = board
        self.devices = {f"iio:device{n}": device for n, device in enumerate(devices(board))}
        self.files = {device.name: device.files() for device in self.devices.values()}
        self.registers: Counter[tuple[str, int]] = Counter()
        self.retunes: Counter[bool] = Counter()
        """How often the clocks of the transmit (True) and the receive side have been set."""
        self.chips_in_step = False

    def number(self, device: str, filename: str) -> float:
        return float(self.files[device][filename].removesuffix(" dB"))

    def write(self, device: str, filename: str, value: str) -> None:
        """Raises ValueError, or OSError with another errno than EINVAL, if `value` is refused."""
        files = self.files[device]
        if filename.endswith(("_available", "_path_rates")):
            raise refusal(errno.EACCES)
        if filename == "direct_reg_access":
            value = self._access_register(device, *(int(word, 0) for word in value.split()))
        elif filename.endswith("hardwaregain"):
            if (
                files.get(filename.replace("hardwaregain", "gain_control_mode"), "manual")
                != "manual"
            ):
                raise refusal(errno.EOPNOTSUPP)
            value = f"{_on_grid(value, files[f'{filename}_available']):.6f} dB"
        elif filename.endswith("_LO_frequency"):
            asked_hz = int(_on_grid(value, files[f"{filename}_available"]))
            value = str(asked_hz - asked_hz % _LO_STEP_HZ + _LO_STEP_HZ // 2)
            self._retune("TX_LO" in filename)
        elif filename.endswith("sampling_frequency") and device in self.board.chips:
            self._set_rate(device, int(_on_grid(value, files[f"{filename}_available"])))
            return
        elif filename.endswith("filter_fir_en"):
            self._switch_filter(device, str(int(value != "0")))
            return
        elif filename == "filter_fir_config":
            value = "FIR Rx: 128,4 Tx: 128,4"
        elif filename == "multichip_sync":
            self.chips_in_step = value == _LAST_SYNC_STEP
        elif filename.endswith("gain_control_mode"):
            if value not in files["in_voltage_gain_control_mode_available"].split():
                raise ValueError(value)
        elif filename.endswith("_scale"):
            value = f"{_on_grid(value, '[-1 0.000001 1]'):.6f}"
        elif files[filename].isdecimal():
            value = str(int(_on_grid(value, files.get(f"{filename}_available", "[0 1 1e10]"))))
        files[filename] = value

    def _access_register(self, device: str, *words: int) -> str:
        address, *written = words
        if written and address == STATUS_REGISTER:
            self.registers[device, address] &= ~written[0]  # a one clears its flag
        elif written:
            self.registers[device, address] = written[0]
        return f"0x{self.registers[device, address]:X}"

    def _set_rate(self, chip: str, rate_hz: int) -> None:
        converters = [name for name in self.files if name not in self.board.chips]
        for name in [chip, *converters] if chip == self.board.chips[0] else [chip]:
            self._set_all(name, "sampling_frequency", str(rate_hz))
        self.files[chip]["tx_path_rates"] = path_rates(rate_hz)
        self._retune(True, False)

    def _switch_filter(self, chip: str, state: str) -> None:
        slowest_hz = _SLOWEST_RATES_HZ[state]
        if self.number(chip, "in_voltage_sampling_frequency") < slowest_hz:
            raise ValueError(state)
        self._set_all(chip, "filter_fir_en", state)
        self._set_all(chip, "sampling_frequency_available", f"[{slowest_hz} 1 61440000]")

    def _set_all(self, device: str, ending: str, value: str) -> None:
        files = self.files[device]
        files.update({name: value for name in files if name.endswith(ending)})

    def _retune(self, *sides: bool) -> None:
        self.retunes.update(sides)
        self.chips_in_step = False


def _on_grid(value: str, available: str) -> float:
    """The nearest of the values that "[low step high]" lists."""
    low, step, high = map(float, available.strip("[]").split())
    number = float(value.removesuffix(" dB"))
    if not low <= number <= high:
        raise ValueError(value)
    return low + step * round((number - low) / step)
