"""The IIO devices, channels and attributes of AD936x boards, and the XML that lists them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, SubElement, tostring

DAC, TDD, GPIO = "cf-ad9361-dds-core-lpc", "adi-iio-fakedev", "one-bit-adc-dac"
REFERENCE_HZ = 40_000_000


@dataclass(frozen=True)
class Board:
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
    def locks_ports(self) -> bool:
        return self.firmware is not None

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


STOCK_PLUTO = Board("ADALM-PLUTO", 1, (325_000_000, 3_800_000_000), 0.0, "v0.39", 20_000_000)
BOARDS = {
    "pluto": Board("ADALM-PLUTO in 2r2t mode", 2, (70_000_000, 6_000_000_000), 0.0, "v0.39"),
    "fmcomms2": Board("FMComms2/3", 2, (70_000_000, 6_000_000_000), 0.25),
    "fmcomms5": Board("FMComms5", 4, (70_000_000, 6_000_000_000), 0.25),
}


@dataclass(frozen=True)
class Channel:
    """`own` and `shared` map attributes to their values after power-up."""

    id: str
    output: bool
    own: Mapping[str, object] = field(default_factory=dict)
    shared: Mapping[str, object] = field(default_factory=dict)
    """These have one file, and so one value, for all channels of a type and direction."""
    name: str | None = None
    sample_format: str | None = None

    def filename(self, attribute: str) -> str:
        stem = self.id.rstrip("0123456789") if attribute in self.shared else self.id
        label = None if attribute in self.shared else self.name
        direction = "out" if self.output else "in"
        return "_".join(filter(None, (direction, stem, label, attribute)))


@dataclass(frozen=True)
class Device:
    name: str
    channels: tuple[Channel, ...]
    attributes: Mapping[str, object] = field(default_factory=dict)
    debug: Mapping[str, object] = field(default_factory=lambda: {"direct_reg_access": "0x0"})
    label: str | None = None

    def files(self) -> dict[str, str]:
        """Every attribute's value after power-up, under its file's name."""
        values = {**self.attributes, **self.debug}
        for channel in self.channels:
            for name, value in {**channel.own, **channel.shared}.items():
                values[channel.filename(name)] = value
        return {name: str(value) for name, value in values.items()}


BOOT_RATE_HZ = 30_720_000
_RATE = {"sampling_frequency": BOOT_RATE_HZ}


def devices(board: Board) -> list[Device]:
    streams, of_chip_b = range(2 * board.channels), range(4)
    to_dac, from_adc = _rails(streams, True, "le:S16/16>>0"), _rails(streams, False, "le:S12/16>>0")
    listed = [_chip(name, board) for name in board.chips]
    listed += [Device(DAC, (*to_dac, *_tones(board))), Device(board.adc, from_adc)]
    if len(board.chips) > 1:
        listed += [
            Device(board.tone_cores[1], (*_rails(of_chip_b, True), *_tones(board))),
            Device("cf-ad9361-B", _rails(of_chip_b, False)),
        ]
    return listed


def tdd_devices() -> list[Device]:
    """A Pluto's TDD engine, and the switch that gives it two pins (zynq-pluto-sdr-revc.dts)."""

    def times(*names: str) -> dict[str, int]:
        return {f"{name}_{unit}": 0 for name in names for unit in ("raw", "ms")}

    output = {"enable": 0, "polarity": 0} | times("on", "off")
    syncs = [f"sync_{source}" for source in ("soft", "external", "internal", "reset")]
    engine = {
        "version": "2.00.a",
        "magic": "0x5444444e",
        **dict.fromkeys(["core_id", "scratch", "enable", "state", "burst_count", *syncs], 0),
        **times("startup_delay", "frame_length", "internal_sync_period"),
    }
    outputs = tuple(Channel(f"channel{n}", True, output) for n in range(3))
    pins = (
        Channel("voltage0", False, {"label": "muxout", "raw": 0}),
        Channel("voltage0", True, {"label": "phaser_enable", "raw": 0}),
    )
    return [Device(GPIO, pins, debug={}), Device(TDD, outputs, engine, {}, "iio-axi-tdd-0")]


def _rails(numbers: range, output: bool, sample_format: str | None = None) -> tuple[Channel, ...]:
    """A core can turn the phase of its own chip's four rails."""
    turning = {"calibphase": "0.000000", "calibscale": "1.000000"}
    return tuple(
        Channel(f"voltage{n}", output, turning if n < 4 else {}, _RATE, None, sample_format)
        for n in numbers
    )


def _chip(name: str, board: Board) -> Device:
    low_hz, high_hz = board.lo_range_hz
    synthesiser = {"frequency_available": f"[{low_hz} 1 {high_hz}]", "powerdown": 0}
    path = _RATE | {
        "sampling_frequency_available": "[2083333 1 61440000]",
        "rf_bandwidth": 18_000_000,
        "filter_fir_en": 0,
    }
    receive = {
        "gain_control_mode": "slow_attack",
        "hardwaregain": "71.000000 dB",
        "hardwaregain_available": "[-3 1 71]",
        "rf_port_select": "A_BALANCED",
    }
    receive_shared = path | {
        "gain_control_mode_available": "manual fast_attack slow_attack hybrid",
        "rf_bandwidth_available": "[200000 1 56000000]",
        **dict.fromkeys(["bb_dc_offset_tracking_en", "rf_dc_offset_tracking_en"], 1),
        "quadrature_tracking_en": 1,
    }
    transmit = {
        "hardwaregain": "-10.000000 dB",
        "hardwaregain_available": "[-89.750000 0.250000 0.000000]",
        "rf_port_select": "A",
    }
    transmit_shared = path | {"rf_bandwidth_available": "[200000 1 40000000]"}
    ports = [f"voltage{n}" for n in range(min(board.channels, 2))]
    channels = (
        Channel("altvoltage0", True, synthesiser | {"frequency": 2_400_000_000}, name="RX_LO"),
        Channel("altvoltage1", True, synthesiser | {"frequency": 2_450_000_000}, name="TX_LO"),
        *(Channel(port, False, receive, receive_shared) for port in ports),
        *(Channel(port, True, transmit, transmit_shared) for port in ports),
        Channel("out", False, {"voltage_filter_fir_en": 0}),
    )
    attributes = {
        "calib_mode": "auto",
        "ensm_mode": "fdd",
        "filter_fir_config": "FIR Rx: 0,0 Tx: 0,0",
        "multichip_sync": 0,
        "tx_path_rates": path_rates(BOOT_RATE_HZ),
        "xo_correction": REFERENCE_HZ,
        "xo_correction_available": "[39992000 1 40008000]",
    }
    debug = dict.fromkeys(["bist_prbs", "bist_tone", "calibration_switch_control", "loopback"], 0)
    return Device(name, channels, attributes, {**debug, "direct_reg_access": "0x0"})


def path_rates(rate_hz: int) -> str:
    factors = {"BBPLL": 32, "DAC": 4, "T2": 4, "T1": 2, "TF": 1, "TXSAMP": 1}
    return " ".join(f"{stage}:{factor * rate_hz}" for stage, factor in factors.items())


def _tones(board: Board) -> Iterator[Channel]:
    """Two generators for each of I and Q of each of one chip's outputs."""
    for number in range(4 * min(board.channels, 2)):
        rail = "IQ"[number // 2 % 2]
        own = {
            "frequency": 9_279_985,
            "phase": 90_000 if rail == "I" else 0,
            "raw": 1,
            "scale": f"{board.tone_scale:.6f}",
        }
        name = f"TX{number // 4 + 1}_{rail}_F{number % 2 + 1}"
        yield Channel(f"altvoltage{number}", True, own, _RATE, name)


# libiio validates a description against the grammar that comes with it.
_GRAMMAR = {
    "context": ("(context-attribute*, device*)", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel*, attribute*, debug-attribute*)", "id name label"),
    "channel": ("(scan-element?, attribute*)", "id type name"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name filename"),
    "debug-attribute": ("EMPTY", "name"),
}


def to_xml(listed: Mapping[str, Device], facts: Mapping[str, str]) -> str:
    """The context that holds these devices, by their ids, and these context attributes."""
    context = Element("context", name="network", description="dmrelay emulator")
    for name, value in facts.items():
        SubElement(context, "context-attribute", name=name, value=value)
    for device_id, device in listed.items():
        node = SubElement(context, "device", id=device_id, name=device.name)
        if device.label:
            node.set("label", device.label)
        node.extend([_channel_xml(channel) for channel in device.channels])
        node.extend([Element("attribute", name=name) for name in device.attributes])
        node.extend([Element("debug-attribute", name=name) for name in device.debug])
    rules = "".join(
        f"<!ELEMENT {tag} {content}>"
        + "".join(f"<!ATTLIST {tag} {key} CDATA #IMPLIED>" for key in keys.split())
        for tag, (content, keys) in _GRAMMAR.items()
    )
    head = f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{rules}]>'
    return head + tostring(context, encoding="unicode")


def _channel_xml(channel: Channel) -> Element:
    node = Element("channel", id=channel.id, type="output" if channel.output else "input")
    if channel.name:
        node.set("name", channel.name)
    if channel.sample_format:
        index = channel.id.removeprefix("voltage")
        SubElement(node, "scan-element", index=index, format=channel.sample_format)
    for name in {**channel.own, **channel.shared}:
        SubElement(node, "attribute", name=name, filename=channel.filename(name))
    return node
