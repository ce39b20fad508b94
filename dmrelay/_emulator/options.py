"""The names by which an emulated bench is chosen."""

from typing import Literal

DeviceName = Literal["pluto", "fmcomms2", "fmcomms5"]
Fault = Literal[
    "swapped-cables",
    "dead-element",
    "one-channel",
    "phase-drift",
    "overflow",
    "disconnect",
    "stalled-rotator",
    "swapped-ports",
    "lost-samples",
    "underflow",
    "dead-probe",
    "lost-probe",
]
