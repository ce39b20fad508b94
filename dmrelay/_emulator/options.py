"""The names by which an emulated bench is chosen."""

from typing import Literal

DeviceName = Literal["pluto", "fmcomms2", "fmcomms5"]
ProbeDevice = Literal["pluto", "rtl-sdr"]

ElementFault = Literal["swapped-cables", "dead-element", "one-channel", "phase-drift"]
RadioFault = Literal[
    "overflow",
    "disconnect",
    "brief-disconnect",
    "swapped-ports",
    "lost-samples",
    "underflow",
    "failed-buffer",
    "stalled-stream",
    "refused-fir",
    "refused-rate",
    "shut-gates",
    "failed-chip",
]
DongleFault = Literal[
    "one-client", "restarted-server", "unplugged-dongle", "rsp-header", "rsp-16-bit"
]
AirFault = Literal["dead-probe", "lost-probe", "walk-through"]
BoardFault = Literal[
    "own-clocks", "old-firmware", "no-tdd", "unequal-xo", "no-trigger-wire", "slipping-board"
]
RotatorFault = Literal[
    "stalled-rotator",
    "rotator-timeout",
    "rotator-elevation",
    "tilted-rotator",
    "flipped-rotator",
    "rotator-offset",
    "rotator-no-stop",
    "rotator-no-position",
]
Fault = Literal[ElementFault, RadioFault, DongleFault, AirFault, BoardFault, RotatorFault]
