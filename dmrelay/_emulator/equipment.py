"""Which radios an emulated bench has, and whether they can be put together."""

import threading
from dataclasses import replace
from typing import Annotated, Self, get_args

from pydantic import Field, field_validator

from dmrelay._bench.hardware.bench_file import MOST_BOARDS, MOST_PROBES
from dmrelay._bench.interface import Setup
from dmrelay._emulator import options
from dmrelay._emulator.board import EmulatedBoard
from dmrelay._emulator.description import BOARDS, STOCK_PLUTO
from dmrelay._emulator.options import DeviceName, Fault, ProbeDevice
from dmrelay._emulator.rtl_tcp import Dongle
from dmrelay._errors import InputError, option
from dmrelay._files.explain import suggest
from dmrelay._files.schema import Table
from dmrelay._model.multipath import frequency_hz
from dmrelay._scenario.scenario import Scenario

Radio = EmulatedBoard | Dongle

_OLD_FIRMWARE: dict[Fault | None, str] = {"old-firmware": "v0.38", "no-tdd": "v0.37"}
_DONGLE_FREQUENCY_HZ = 915e6


class Equipment(Table):
    """`emulate` explains the fields. With no `probes`, there is one probe and a turntable."""

    device: DeviceName = "pluto"
    setup: Setup = "over-the-air"
    seed: int = Field(0, ge=0, description="Give 0 or more.")
    fault: Fault | None = None
    boards: int = Field(1, ge=1, le=MOST_BOARDS, description=f"Give 1 to {MOST_BOARDS}.")
    probes: tuple[Annotated[float, Field(ge=-360, le=360)], ...] = Field(
        (), max_length=MOST_PROBES, description="Give angles in degrees, as [60, 90]."
    )
    probe_device: ProbeDevice = "pluto"
    carried: bool = False
    """Whether one more probe, the last, is carried round a site."""

    @field_validator("fault", mode="before")
    @classmethod
    def _suggest_fault(cls, name: str | None) -> str | None:
        if name not in (None, *get_args(Fault)):
            raise ValueError(f"{name!r} is unknown. {suggest(str(name), get_args(Fault))}")
        return name

    @property
    def has_turntable(self) -> bool:
        return self.setup != "cabled" and not self.probes

    @property
    def relay_roles(self) -> list[str]:
        return _numbered("relay", self.boards) if self.boards > 1 else ["relay"]

    @property
    def probe_roles(self) -> list[str]:
        if self.has_turntable:
            return ["probe"]
        return _numbered("probe", len(self.probes) + self.carried)

    def on_site(self, scenario: Scenario) -> Self:
        """Nothing turns on a site. Probes stand at its nodes, unless others were asked for."""
        nodes = [scenario.receiver, *scenario.eavesdroppers][: MOST_PROBES - 1]
        angles_deg = self.probes or tuple(dict.fromkeys(node.angle_deg for node in nodes))
        return self.model_copy(update={"probes": angles_deg, "carried": True})

    def frequency_hz(self, scenario: Scenario) -> float:
        if self.probe_device == "rtl-sdr":
            return scenario.array.frequency_hz or _DONGLE_FREQUENCY_HZ
        return frequency_hz(scenario)

    def last_eavesdropper(self, scenario: Scenario) -> int:
        """The last probe that is not at the receiver's angle, or else the first probe."""
        others = [n for n, at in enumerate(self.probes) if at != scenario.receiver.angle_deg]
        return max(others, default=0)

    def radios(self, lock: "threading.RLock") -> dict[str, Radio]:
        """By role. The relay's boards are wired to one clock, and to the first one's trigger."""
        kinds = [STOCK_PLUTO if self.fault == "one-channel" else BOARDS[self.device]] * self.boards
        if self.fault in _OLD_FIRMWARE:
            kinds[-1] = replace(kinds[-1], firmware=_OLD_FIRMWARE[self.fault])
        boards = [EmulatedBoard(kind, (self.seed, n), lock) for n, kind in enumerate(kinds)]
        for follower in boards[1:]:
            follower.follow(boards[0], shared_clock=self.fault != "own-clocks")
        radios: dict[str, Radio] = dict(zip(self.relay_roles, boards, strict=True))
        for role in self.probe_roles:
            if self.probe_device == "rtl-sdr":
                radios[role] = Dongle((self.seed, len(radios)), lock)
            else:
                radios[role] = EmulatedBoard(STOCK_PLUTO, (self.seed, len(radios)), lock)
        if self.setup == "two-hops":
            radios["source"] = EmulatedBoard(STOCK_PLUTO, (self.seed, len(radios)), lock)
        return radios

    def check(self, scenario: Scenario) -> None:
        """Refuse a bench that cannot be built, or on which the fault could not strike."""
        if self.boards > 1 and (self.device, self.setup) != ("pluto", "over-the-air"):
            raise InputError(
                f"{option('boards', self.boards)}: only Plutos can be joined, and only over the "
                "air. Leave the device and the set-up as they are by default."
            )
        if self.setup == "cabled" and (self.probes or self.probe_device != "pluto"):
            raise InputError("a cabled bench has no probes. Choose another set-up.")
        if self.setup == "two-hops" and scenario.source is None:
            raise InputError(f"{scenario.origin}: two hops need a [source]. Choose another set-up.")
        if len({angle_deg % 360 for angle_deg in self.probes}) < len(self.probes):
            raise InputError("probes: an angle is given twice. Give each probe its own.")
        elements = scenario.array.elements
        channels = self.boards * BOARDS[self.device].channels
        if elements > channels and self.setup != "cabled":
            raise InputError(
                f"{scenario.origin}: array.elements = {elements}, and the relay has {channels} "
                f"channels. Use up to {MOST_BOARDS} Plutos of two channels each, as with "
                f"{option('boards', 3)}; fewer elements; or {option('setup', 'cabled')}, which "
                "carries the elements in turns."
            )
        pluto_probe = self.setup != "cabled" and self.probe_device == "pluto"
        needs = [
            (get_args(options.ElementFault), elements > 1, "second element"),
            (get_args(options.AirFault), self.setup != "cabled", "antennas"),
            (get_args(options.DongleFault), self.probe_device == "rtl-sdr", "RTL-SDR"),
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
