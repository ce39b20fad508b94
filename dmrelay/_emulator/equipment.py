"""Which radios an emulated bench has, and the bench file that describes them."""

import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import get_args

from dmrelay._bench.hardware.bench_file import MOST_BOARDS, MOST_PROBES, Setup
from dmrelay._emulator import options
from dmrelay._emulator.description import BOARDS, STOCK_PLUTO
from dmrelay._emulator.dongle import Dongle
from dmrelay._emulator.effects import USUAL
from dmrelay._emulator.options import DeviceName, Fault, ProbeDevice
from dmrelay._emulator.transceiver import Transceiver
from dmrelay._errors import InputError, option
from dmrelay._files.explain import suggest
from dmrelay._model.multipath import frequency_hz
from dmrelay._scenario.scenario import Scenario

Radio = Transceiver | Dongle

BENCH_FILE_MARK = "# Written by dmrelay emulate"
PROBE_AT_AZIMUTH_ZERO_DEG = 90.0
_OLD_FIRMWARE: dict[Fault | None, str] = {"old-firmware": "v0.38", "no-tdd": "v0.37"}
_DONGLE_FREQUENCY_HZ = 915e6


@dataclass
class Equipment:
    """`emulate` explains the fields. With no `probes`, there is one probe and a turntable."""

    device: DeviceName = "pluto"
    setup: Setup = "over-the-air"
    fault: Fault | None = None
    boards: int = 1
    probes: Sequence[float] = ()
    probe_device: ProbeDevice = "pluto"

    def __post_init__(self) -> None:
        choices = {
            "device": DeviceName,
            "setup": Setup,
            "probe_device": ProbeDevice,
            "fault": Fault,
        }
        for key, known in choices.items():
            if (name := getattr(self, key)) is not None and name not in get_args(known):
                raise InputError(f"{option(key, name)}: unknown. {suggest(name, get_args(known))}")
        self.probes = _checked_angles(self.probes)

    @property
    def has_turntable(self) -> bool:
        return self.setup != "cabled" and not self.probes

    @property
    def relay_roles(self) -> list[str]:
        return _numbered("relay", self.boards) if self.boards > 1 else ["relay"]

    @property
    def probe_roles(self) -> list[str]:
        return ["probe"] if self.has_turntable else _numbered("probe", len(self.probes))

    @property
    def own_effects(self) -> dict[str, float]:
        """Separate boards never share their phase noise or their temperature, in any room."""
        keys = ("phase_jitter_deg", "board_drift_deg") if self.boards > 1 else ()
        return {key: USUAL[key] for key in keys}

    def frequency_hz(self, scenario: Scenario) -> float:
        if self.probe_device == "rtl-sdr":
            return scenario.array.frequency_hz or _DONGLE_FREQUENCY_HZ
        return frequency_hz(scenario)

    def last_eavesdropper(self, scenario: Scenario) -> int:
        """The last probe that is not at the receiver's angle, or else the first probe."""
        others = [n for n, at in enumerate(self.probes) if at != scenario.receiver.angle_deg]
        return max(others, default=0)

    def radios(self, seed: int, lock: "threading.RLock") -> dict[str, Radio]:
        """By role. The relay's boards are wired to one clock, and to the first one's trigger."""
        kinds = [STOCK_PLUTO if self.fault == "one-channel" else BOARDS[self.device]] * self.boards
        if firmware := _OLD_FIRMWARE.get(self.fault):
            kinds[-1] = replace(kinds[-1], firmware=firmware)
        boards = [Transceiver(kind, (seed, n), lock) for n, kind in enumerate(kinds)]
        for follower in boards[1:]:
            follower.follow(boards[0], shared_clock=self.fault != "own-clocks")
        radios: dict[str, Radio] = dict(zip(self.relay_roles, boards, strict=True))
        for role in self.probe_roles + ["source"] * (self.setup == "two-hops"):
            own_seed = (seed, len(radios))
            if role != "source" and self.probe_device == "rtl-sdr":
                radios[role] = Dongle(own_seed, lock)
            else:
                radios[role] = Transceiver(STOCK_PLUTO, own_seed, lock)
        return radios

    def bench_file(
        self,
        scenario: Scenario,
        uris: Mapping[str, str],
        rx_gains_db: Mapping[str, int],
        rotctld: str | None,
    ) -> str:
        """The text of a bench file. Both mappings are keyed by role."""
        tables = [
            f"{BENCH_FILE_MARK}. These addresses hold for as long as it runs.\n"
            f'format_version = 1\nsetup = "{self.setup}"\n'
            f"frequency_hz = {self.frequency_hz(scenario) / 1e6:.10g}e6\n"
            f"sample_rate_hz = {2.048 if self.probe_device == 'rtl-sdr' else 8}e6"
        ]
        for role, uri in uris.items():
            kind, _, number = role.partition(" ")
            lines = [f"[[{kind}]]" if number else f"[{kind}]", f'uri = "{uri}"']
            if kind == "probe" and number:
                lines.append(f"angle_deg = {self.probes[int(number) - 1]:.12g}")
            if kind != "probe":
                lines.append(f"tx_gain_db = {-15 if self.setup == 'cabled' else -10}")
            if role in rx_gains_db:
                lines.append(f"rx_gain_db = {rx_gains_db[role]}")
            tables.append("\n".join(lines))
        if rotctld:
            tables.append(
                f'[positioner]\nrotctld = "{rotctld}"\n'
                f"offset_deg = {PROBE_AT_AZIMUTH_ZERO_DEG:g}\ndirection = -1\n"
                "settle_s = 0\nstall_s = 2"
            )
        return "\n\n".join(tables) + "\n"

    def check(self, scenario: Scenario) -> None:
        """Refuse a bench that cannot be built, or on which the fault could not strike."""
        boards = option("boards", self.boards)
        if not isinstance(self.boards, int) or not 1 <= self.boards <= MOST_BOARDS:
            raise InputError(f"{boards}: out of range. Give 1 to {MOST_BOARDS}.")
        if self.boards > 1 and (self.device, self.setup) != ("pluto", "over-the-air"):
            raise InputError(
                f"{boards}: only Plutos can be joined, and only over the air. Give "
                f"{option('device', 'pluto')} and {option('setup', 'over-the-air')}."
            )
        if self.setup == "cabled" and (self.probes or self.probe_device != "pluto"):
            raise InputError("a cabled bench has no probes. Choose another set-up.")
        elements, channels = scenario.array.elements, self.boards * BOARDS[self.device].channels
        if elements > channels and self.setup != "cabled":
            needed = -(-elements // 2)
            plutos = f"{needed} Plutos with {option('boards', needed)}, " * (needed <= MOST_BOARDS)
            raise InputError(
                f"{scenario.origin}: array.elements = {elements}, and the relay has {channels} "
                f"channels. Use {plutos}fewer elements, or {option('setup', 'cabled')}, which "
                "carries the elements in turns."
            )
        self._check_fault(scenario)

    def _check_fault(self, scenario: Scenario) -> None:
        pluto_probe = self.setup != "cabled" and self.probe_device == "pluto"
        needs = [
            (get_args(options.ElementFault), scenario.array.elements > 1, "second element"),
            (get_args(options.AirFault), self.setup != "cabled", "antennas"),
            (get_args(options.BoardFault), self.boards > 1, "second board"),
            (get_args(options.RotatorFault), self.has_turntable, "rotator"),
            (["shut-gates"], pluto_probe or self.device == "pluto", "Pluto as its relay or probe"),
        ]
        for faults, present, part in needs:
            if self.fault in faults and not present:
                raise InputError(
                    f"{option('fault', self.fault)}: this bench has no {part}. Choose another "
                    "fault, or another bench."
                )


def _numbered(kind: str, count: int) -> list[str]:
    return [f"{kind} {number + 1}" for number in range(count)]


def _checked_angles(probes: Iterable[float]) -> tuple[float, ...]:
    try:
        angles_deg = tuple(float(angle_deg + 0) for angle_deg in probes)  # no text passes
    except TypeError:
        raise InputError("probes: not a list of angles. Give degrees, as [60, 90].") from None
    if len(angles_deg) > MOST_PROBES:
        raise InputError(f"probes: {len(angles_deg)} angles. Give at most {MOST_PROBES}.")
    for angle_deg in angles_deg:
        if not abs(angle_deg) <= 360:
            raise InputError(f"probes: {angle_deg:g} is out of range. Give -360 to 360 degrees.")
        if [other_deg % 360 for other_deg in angles_deg].count(angle_deg % 360) > 1:
            raise InputError(f"probes: {angle_deg:g} is given twice. Give each its own angle.")
    return angles_deg
