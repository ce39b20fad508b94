"""Which radios an emulated bench has, and the bench file that describes them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import get_args

from dmrelay._bench.hardware.bench_file import Setup
from dmrelay._emulator.description import BOARDS
from dmrelay._emulator.options import DeviceName, Fault
from dmrelay._errors import InputError
from dmrelay._files.explain import suggest
from dmrelay._model.multipath import frequency_hz
from dmrelay._scenario.scenario import Scenario

BENCH_FILE_MARK = "# Written by dmrelay emulate"
PROBE_AT_AZIMUTH_ZERO_DEG = 90.0
_MOST_PROBES = 16


@dataclass(frozen=True)
class Equipment:
    device: DeviceName
    setup: Setup
    probes_deg: tuple[float, ...]
    """Where the fixed probes stand. With none, there is one probe and a turntable."""

    @property
    def has_turntable(self) -> bool:
        return self.setup != "cabled" and not self.probes_deg

    @property
    def probe_roles(self) -> list[str]:
        if self.has_turntable:
            return ["probe"]
        return [f"probe {number + 1}" for number in range(len(self.probes_deg))]

    def check(self, scenario: Scenario, fault: Fault | None) -> None:
        """Refuse a bench that cannot be built, or on which the fault could not strike."""
        choices = {
            "device": (self.device, DeviceName),
            "setup": (self.setup, Setup),
            "fault": (fault, Fault),
        }
        for key, (name, known) in choices.items():
            if name is not None and name not in get_args(known):
                raise InputError(f"{key} = {name!r}: unknown. {suggest(name, get_args(known))}")
        self._check_probes()
        elements, channels = scenario.array.elements, BOARDS[self.device].channels
        if elements > channels and self.setup != "cabled":
            raise InputError(
                f"{scenario.origin}: array.elements = {elements}: the device {self.device} has "
                f"{channels} channels. Use fewer elements, or the set-up cabled, which carries "
                "them in turns."
            )
        if fault == "stalled-rotator" and not self.has_turntable:
            raise InputError(f"{fault}: this bench has no rotator. Choose another set-up.")
        if fault in ("dead-probe", "lost-probe") and self.setup == "cabled":
            raise InputError(f"{fault}: a cabled bench has no probe. Choose another set-up.")
        pairwise = ("swapped-cables", "dead-element", "one-channel", "phase-drift")
        if elements == 1 and fault in pairwise:
            raise InputError(f"{scenario.origin}: array.elements = 1: {fault} needs 2 or more.")

    def bench_file(self, scenario: Scenario, uris: Mapping[str, str], rotctld: str | None) -> str:
        """The text of a bench file for radios at these addresses, which are keyed by role."""
        tables = [
            f"{BENCH_FILE_MARK}. These addresses hold for as long as it runs.\n"
            f'format_version = 1\nsetup = "{self.setup}"\n'
            f"frequency_hz = {frequency_hz(scenario) / 1e6:.10g}e6\nsample_rate_hz = 8e6"
        ]
        for role, uri in uris.items():
            kind, _, number = role.partition(" ")
            lines = [f"[[{kind}]]" if number else f"[{kind}]", f'uri = "{uri}"']
            if kind == "probe" and number:
                lines.append(f"angle_deg = {self.probes_deg[int(number) - 1]:.12g}")
            if kind != "probe":
                lines.append(f"tx_gain_db = {-15 if self.setup == 'cabled' else -10}")
            if kind != "source":
                lines.append("rx_gain_db = 30")
            tables.append("\n".join(lines))
        if rotctld:
            tables.append(
                f'[positioner]\nrotctld = "{rotctld}"\n'
                f"offset_deg = {PROBE_AT_AZIMUTH_ZERO_DEG:g}\ndirection = -1\n"
                "settle_s = 0\nstall_s = 2"
            )
        return "\n\n".join(tables) + "\n"

    def _check_probes(self) -> None:
        if self.probes_deg and self.setup == "cabled":
            raise InputError("probes: a cabled bench has none. Choose another set-up.")
        if len(self.probes_deg) > _MOST_PROBES:
            raise InputError(f"probes: {len(self.probes_deg)} angles. Give at most {_MOST_PROBES}.")
        for angle_deg in self.probes_deg:
            if not abs(angle_deg) <= 360:
                raise InputError(
                    f"probes: {angle_deg:g} is out of range. Give -360 to 360 degrees."
                )
            if self.probes_deg.count(angle_deg) > 1:
                raise InputError(f"probes: {angle_deg:g} is given twice. Give each its own angle.")
