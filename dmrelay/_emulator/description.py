"""The kinds of AD936x board, and the IIO devices, channels and attributes that each lists."""

import re
from dataclasses import dataclass
from xml.etree import ElementTree

from jinja2 import Environment, PackageLoader

DAC = "cf-ad9361-dds-core-lpc"
TDD = "adi-iio-fakedev"
GPIO = "one-bit-adc-dac"

TEMPLATES = Environment(loader=PackageLoader("dmrelay._emulator", "."), trim_blocks=True)


@dataclass(frozen=True)
class BoardKind:
    """What differs between the boards that are emulated."""

    model: str
    channels: int
    lo_range_hz: tuple[int, int]
    tone_scale: float
    """The tone generators' amplitude after power-up."""
    firmware: str | None = None
    """A Pluto's version. Other boards have none."""
    widest_hz: int = 56_000_000

    @property
    def has_tdd(self) -> bool:
        return (self.firmware or "") >= "v0.38"

    @property
    def chips(self) -> tuple[str, ...]:
        return ("ad9361-phy", "ad9361-phy-B")[: (self.channels + 1) // 2]

    @property
    def tone_cores(self) -> tuple[str, ...]:
        """The device that holds each chip's tone generators."""
        return (DAC, "cf-ad9361-dds-core-B")[: len(self.chips)]

    @property
    def adc(self) -> str:
        return "cf-ad9361-A" if len(self.chips) > 1 else "cf-ad9361-lpc"

    def xml(self, serial: str) -> str:
        return TEMPLATES.get_template("context.xml.jinja").render(board=self, serial=serial)


STOCK_PLUTO = BoardKind("ADALM-PLUTO", 1, (325_000_000, 3_800_000_000), 0.0, "v0.39", 20_000_000)
BOARDS = {
    "pluto": BoardKind("ADALM-PLUTO in 2r2t mode", 2, (70_000_000, 6_000_000_000), 0.0, "v0.39"),
    "fmcomms2": BoardKind("FMComms2/3", 2, (70_000_000, 6_000_000_000), 0.25),
    "fmcomms5": BoardKind("FMComms5", 4, (70_000_000, 6_000_000_000), 0.25),
}


class Description:
    """Read from the XML of a libiio context whose attributes have values, as a real dump has."""

    def __init__(self, xml: str) -> None:
        self.xml = re.sub(r'(<(?:debug-)?attribute [^>]*) value="[^"]*"', r"\1", xml)
        """What iiod prints, which has no values."""
        self.devices: dict[str, str] = {}
        """Each device's name, under its id and under that name."""
        self.filenames: dict[tuple[str, ...], str] = {}
        """Each attribute's file, under its device's name and the words that iiod takes for it."""
        self.files: dict[str, dict[str, str]] = {}
        """Each device's files, with their values after power-up."""
        for device in ElementTree.fromstring(xml).iter("device"):
            name = device.get("name", "")
            self.devices |= {device.attrib["id"]: name, name: name}
            self.files[name] = {}
            self._add(device.findall("attribute"), name)
            self._add(device.findall("debug-attribute"), name, "DEBUG")
            for channel in device.findall("channel"):
                direction = channel.attrib["type"].upper()
                self._add(channel.findall("attribute"), name, direction, channel.attrib["id"])

    def _add(self, attributes: list[ElementTree.Element], device: str, *words: str) -> None:
        for attribute in attributes:
            name = attribute.attrib["name"]
            filename = attribute.get("filename", name)
            self.filenames[device, *words, name] = filename
            self.files[device][filename] = attribute.get("value", "")
