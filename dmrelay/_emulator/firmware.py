"""A board's attributes and registers, which take and refuse values as its Linux driver does."""

import errno
import os
import re
from collections import Counter
from typing import Literal, NamedTuple

from dmrelay._emulator.description import BoardKind

STATUS_REGISTER = 0x80000088
OVERFLOW = 0x4
UNDERFLOW = 0x1

_SLOWEST_RATES_HZ = {"0": 2_083_333, "1": 520_833}  # by whether the FIR filter is on
_LO_STEP_HZ = 4
_LAST_SYNC_STEP = "5"
_RECALIBRATING_STEP_HZ = 100e6
_TX_LO = "out_altvoltage1_TX_LO"
_RX_LO = "out_altvoltage0_RX_LO"
_PORTS = {"in": "A_BALANCED", "out": "A"}
_PATH_FACTORS = {"BBPLL": 32, "DAC": 4, "T2": 4, "T1": 2, "TF": 1, "TXSAMP": 1}


def refusal(code: int) -> OSError:
    """An error whose number goes to the client."""
    return OSError(code, os.strerror(code))


class Radiated(NamedTuple):
    """What a spectrum analyser beside the board would see."""

    kind: Literal["calibration", "carrier", "buffer"]
    frequency_hz: float
    """Of the chip's TX LO."""


class Firmware:
    """The files of a board's devices. `files[device][filename]` is a value as it reads back."""

    def __init__(self, board: BoardKind, files: dict[str, dict[str, str]]) -> None:
        self.board = board
        self.files = files
        self.refused: tuple[str, ...] = ()
        """The endings of the files that this firmware refuses every value for."""
        self.registers: Counter[tuple[str, int]] = Counter()
        self.retunes: Counter[bool] = Counter()
        """How often the clocks of the transmit (True) and the receive side have been set."""
        self.rate_writes = self.power_downs = 0
        """How often the rate has been set, and how often a TX LO has been powered down."""
        self.chips_in_step = False
        self.syncs = 0
        self.filters: dict[str, str] = {}
        """Each chip's FIR as it was loaded. Only its shape reads back."""
        self.emissions: list[Radiated] = []
        """A carrier is logged when it starts, moves or grows."""
        self.calibrated_at_hz = {chip: self._tx_lo_hz(chip) for chip in board.chips}
        """Where each transmitter was last calibrated."""

    def number(self, device: str, filename: str) -> float:
        return float(self.files[device][filename].removesuffix(" dB"))

    @property
    def rate_hz(self) -> float:
        return self.number(self.board.chips[0], "in_voltage_sampling_frequency")

    @property
    def tick_hz(self) -> float:
        """The data clock, which carries the channels' samples in turn."""
        return self.board.channels * self.rate_hz

    def is_on(self, chip: str, transmit: bool) -> bool:
        files = self.files[chip]
        lo = _TX_LO if transmit else _RX_LO
        return files["ensm_mode"] == "fdd" and files[f"{lo}_powerdown"] == "0"

    def is_connected(self, chip: str, transmit: bool) -> bool:
        """Whether that side of the chip is switched to the connectors that have cables."""
        files = self.files[chip]
        side = "out" if transmit else "in"
        port = files[f"{side}_voltage0_rf_port_select"]
        wired = port == _PORTS[side] or self.board.firmware is not None
        return wired and files["calibration_switch_control"] == "0"

    def is_testing(self, chip: str, transmit: bool) -> bool:
        """Whether the chip's own test signal has taken the place of that side's samples."""
        files = self.files[chip]
        return ("1" if transmit else "2") in (files["bist_tone"], files["bist_prbs"])

    def log_buffer(self) -> None:
        for chip in self.board.chips:
            if self.is_on(chip, transmit=True):
                self.emissions.append(Radiated("buffer", self._tx_lo_hz(chip)))

    def write(self, device: str, filename: str, value: str) -> None:
        """Raises ValueError, or OSError with another errno than EINVAL, if `value` is refused."""
        files = self.files[device]
        asleep = files.get("ensm_mode") == "sleep" and filename != "ensm_mode"
        if asleep or filename.endswith(self.refused):
            raise ValueError(value)
        before = files[filename]
        self._store(device, filename, value)
        if device not in self.board.chips:
            return
        changed = files[filename] != before
        if changed and filename == f"{_TX_LO}_powerdown" and value == "1":
            self.power_downs += 1
        lo_hz = self._tx_lo_hz(device)
        if self._calibrates(device, filename, value, changed=changed):
            # Whatever the gain. The driver even powers the LO up for it, on all three boards.
            self.calibrated_at_hz[device] = lo_hz
            self.emissions.append(Radiated("calibration", lo_hz))
        if filename.startswith("out_") and filename.endswith("hardwaregain"):
            new_carrier = self.number(device, filename) > float(before.removesuffix(" dB"))
        else:
            new_carrier = changed and filename.startswith((_TX_LO, "ensm_mode"))
        if new_carrier and self.is_on(device, transmit=True):
            self.emissions.append(Radiated("carrier", lo_hz))

    def _calibrates(self, chip: str, filename: str, value: str, *, changed: bool) -> bool:
        mode = self.files[chip].get("calib_mode", "auto")
        if filename == f"{_TX_LO}_frequency":
            step_hz = abs(self._tx_lo_hz(chip) - self.calibrated_at_hz[chip])
            return mode == "auto" and step_hz > _RECALIBRATING_STEP_HZ
        new_filter = changed and filename.endswith(("rf_bandwidth", "filter_fir_en"))
        if new_filter or filename.endswith("sampling_frequency"):
            return not mode.startswith("manual_tx_quad")
        return (filename, value) == ("calib_mode", "tx_quad")

    def _tx_lo_hz(self, chip: str) -> float:
        return self.number(chip, f"{_TX_LO}_frequency")

    def _store(self, device: str, filename: str, value: str) -> None:
        files = self.files[device]
        if filename.endswith(("_available", "_path_rates")):
            raise refusal(errno.EACCES)
        available = files.get(f"{filename}_available", "[0 1 1e10]")
        if filename == "direct_reg_access":
            value = self._access_register(device, *(int(word, 0) for word in value.split()))
        elif filename.endswith("hardwaregain"):
            mode = files.get(filename.replace("hardwaregain", "gain_control_mode"), "manual")
            if mode != "manual":
                raise refusal(errno.EOPNOTSUPP)
            value = f"{_on_grid(value, available):.6f} dB"
        elif filename.endswith("_LO_frequency"):
            asked_hz = int(_on_grid(value, available))
            value = str(asked_hz - asked_hz % _LO_STEP_HZ + _LO_STEP_HZ // 2)
            self.retune("TX_LO" in filename)
        elif filename.endswith("sampling_frequency") and device in self.board.chips:
            self._set_rate(device, int(_on_grid(value, available)))
            return
        elif filename.endswith("filter_fir_en"):
            self._switch_filter(device, str(int(value != "0")))
            return
        elif filename.endswith("rf_bandwidth"):  # clamped, whatever the available range says
            value = str(min(int(value), self.board.widest_hz))
        elif filename == "xo_correction":
            value = str(int(_on_grid(value, available)))
            self.retune(True, False)
        elif filename == "filter_fir_config":
            self.filters[device] = value
            value = _filter_shape(value)
        elif filename == "calib_mode":
            modes = {"auto": "auto", "manual": "manual", "manual_tx_quad": "manual_tx_quad 21"}
            value = modes.get(value, files[filename])
        elif filename == "bist_tone":
            value, _hz, _db, _mask = value.split()
        elif filename.endswith("rf_port_select"):
            if self.board.firmware and value != files[filename]:  # a Pluto has only these ports
                raise ValueError(value)
            side = filename.partition("_")[0]
            files |= {n: value for n in files if re.fullmatch(f"{side}_.*port_select", n)}
        elif filename == "multichip_sync":
            self.chips_in_step = value == _LAST_SYNC_STEP
            self.syncs += self.chips_in_step
        elif filename.endswith("gain_control_mode"):
            if value not in files["in_voltage_gain_control_mode_available"].split():
                raise ValueError(value)
        elif filename.endswith(("_scale", "calibscale", "calibphase")):
            value = f"{_on_grid(value, '[-1 0.000001 1]'):.6f}"
        elif files[filename].isdecimal():
            value = str(int(_on_grid(value, available)))
        files[filename] = value

    def _access_register(self, device: str, *words: int) -> str:
        address, *written = words
        if written and address == STATUS_REGISTER:
            self.registers[device, address] &= ~written[0]  # a one clears its flag
        elif written:
            self.registers[device, address] = written[0]
        return f"0x{self.registers[device, address]:X}"

    def _set_rate(self, chip: str, rate_hz: int) -> None:
        self._set_all(chip, "sampling_frequency", str(rate_hz))
        if chip == self.board.chips[0]:  # it clocks the converters' cores
            for core in self.files.keys() - self.board.chips:
                self._set_all(core, "sampling_frequency", str(rate_hz))
        stages = [f"{stage}:{factor * rate_hz}" for stage, factor in _PATH_FACTORS.items()]
        self.files[chip]["tx_path_rates"] = " ".join(stages)
        self.rate_writes += 1
        self.retune(True, False)

    def _switch_filter(self, chip: str, state: str) -> None:
        slowest_hz = _SLOWEST_RATES_HZ[state]
        if self.number(chip, "in_voltage_sampling_frequency") < slowest_hz:
            raise ValueError(state)
        self._set_all(chip, "filter_fir_en", state)
        self._set_all(chip, "sampling_frequency_available", f"[{slowest_hz} 1 61440000]")

    def _set_all(self, device: str, ending: str, value: str) -> None:
        files = self.files[device]
        files.update({name: value for name in files if name.endswith(ending)})

    def retune(self, *sides: bool) -> None:
        self.retunes.update(sides)
        self.chips_in_step = False


def _filter_shape(config: str) -> str:
    factor = re.search(r"(?:DEC|INT) (\d)", config)
    if not factor:
        raise ValueError(config)
    taps = len(re.findall(r"^-?\d", config, re.MULTILINE))
    return f"FIR Rx: {taps},{factor[1]} Tx: {taps},{factor[1]}"


def _on_grid(value: str, available: str) -> float:
    """The nearest of the values that "[low step high]" lists."""
    low, step, high = map(float, available.strip("[]").split())
    number = float(value.removesuffix(" dB"))
    if not low <= number <= high:
        raise ValueError(value)
    return low + step * round((number - low) / step)
