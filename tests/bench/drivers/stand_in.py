"""Benches behind the real libSoapySDR, whose stand-in module carries the emulator's channel."""

import ctypes.util
import re
import socketserver
import subprocess
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from dmrelay._emulator.server import LoopbackServer
from tests.bench.hardware.rooms import emulated

TX, RX = range(2)
TOP_GAIN_DB, FULL_SCALE_DBM, CABLE_DB, AIR_DB = 89.75, 7, -30, -40


def load_module(folder):
    """Compile the module into `folder`, which a child takes as SOAPY_SDR_PLUGIN_PATH."""
    source, module = Path(__file__).with_name("stand_in_soapy.cpp"), folder / "libstandin.so"
    options = ["-std=c++17", "-O1", "-shared", "-fPIC", "-lSoapySDR"]
    subprocess.run(["c++", source, *options, "-o", module], check=True)
    load = ctypes.CDLL(ctypes.util.find_library("SoapySDR")).SoapySDR_loadModule
    load.restype = ctypes.c_char_p
    assert load(bytes(module)) == b""  # this also keeps the library from loading any other
    return folder


class Radio:
    """What one device was told, and the errors that it hides."""

    def __init__(self, outputs, inputs, random):
        self.outputs, self.inputs, self.random = outputs, inputs, random
        self.settings = defaultdict(dict)
        self.settings["tx_gain"] = dict.fromkeys(range(outputs), 40.0)  # as another program left it
        self.faults = {"burst": [], "listen": []}
        """What goes wrong in each of its next bursts and captures."""
        self.clock = 1 + random.uniform(-2e-6, 2e-6)
        self.sizes = 10 ** (random.uniform(-1.5, 1.5, outputs) / 20)
        self.errors = self.sizes.astype(complex)
        self.opened = False

    @property
    def silent(self):
        return not (any(self.settings["tx_gain"].values()) or self.settings["stream"].get(TX))

    def amplitudes(self, key):
        return 10 ** (np.array([*self.settings[key].values()]) / 20)


class Air(LoopbackServer):
    def __init__(self, room, seed, driver):
        super().__init__(_Request)
        self.room, self.driver = room, driver
        random = np.random.default_rng(seed)
        self.radios = {role.replace(" ", "."): Radio(2, 2, random) for role in room.radios}
        ports = room.boards[0].board.channels
        self.radios["relay"] = self.relay = self.sender = Radio(ports, ports, random)
        self.drift_deg = 0.0
        """By how much the relay's last output turns with each burst."""

    def uri(self, role):
        return f"soapy:driver={self.driver},port={self.server_address[1]},serial={role}"

    def answer(self, role, request, index=0, value=0):
        if role not in self.radios:
            return ""
        radio = self.radios[role]
        if request in ("open", "close"):
            radio.opened = request == "open"
            if radio.opened:  # the streams of a program that was killed have ended with it
                radio.settings["stream"].clear()
            return f"{radio.outputs} {radio.inputs}"
        if request not in radio.faults:
            radio.settings[request][int(index)] = float(value)
            if request == "tx_lo":
                radio.errors = radio.sizes * np.exp(2j * np.pi * radio.random.random(radio.outputs))
            return ""
        fault = radio.faults[request].pop(0) if radio.faults[request] else "none"
        if request == "burst":
            self.sender = radio
            self.room.boards[0].pushes += radio is self.relay  # the emulator's clock
            radio.errors[-1] *= np.exp(1j * np.radians(self.drift_deg))
            return fault
        return f"{fault} {self._paths(role)}"

    def _paths(self, role):
        """From the radio that sent last, as a source and the relay take turns."""
        sender, radio = self.sender, self.radios[role]
        if radio is sender:
            gains = 10 ** (CABLE_DB / 20) * np.eye(sender.outputs)
        elif sender is self.relay:
            probes = [name for name in self.radios if name.startswith("probe")]
            gains = np.tile(self.room.rays_to(probes.index(role)).sum(axis=0), (radio.inputs, 1))
        else:
            gains = 10 ** (AIR_DB / 20) * np.outer(radio.errors, np.ones(sender.outputs))
        gains = gains * sender.errors * sender.amplitudes("tx_gain")
        gains *= radio.amplitudes("rx_gain")[0] * 10 ** ((FULL_SCALE_DBM - TOP_GAIN_DB) / 20)
        offset_hz = (
            sender.clock * sender.settings["tx_lo"][0] - radio.clock * radio.settings["rx_lo"][0]
        )
        return " ".join([str(offset_hz), *(f"({g.real},{g.imag})" for g in gains.ravel())])


class _Request(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(self.server.answer(*self.rfile.readline().decode().split()).encode())


@contextmanager
def stood_in(name, folder, *, seed=1, driver="standin", **options):
    """As `emulated`, with every radio behind SoapySDR. `room.air` has those radios."""
    with (
        emulated(name, folder, seed=seed, **options) as room,
        Air(room, seed, driver) as room.air,
    ):
        text = room.path.read_text()
        for role, server in room.servers.items():
            text = text.replace(f'"{server.uri}"', f'"{room.air.uri(role.replace(" ", "."))}"')
        text = re.sub(r"(?<=tx_gain_db = ).*", lambda gain: str(float(gain[0]) + TOP_GAIN_DB), text)
        room.path.write_text(re.sub(r"(?<=sample_rate_hz = ).*", "4e6", text))
        yield room
