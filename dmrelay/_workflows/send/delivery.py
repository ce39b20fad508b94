"""What became of a file: `send.json`. It holds counts, and nothing of the content."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from dmrelay._bench.interface import Origin
from dmrelay._phy.modulation import ModulationName

DELIVERY_FILE = "send.json"


class Attempt(BaseModel):
    """One node's copy of the file. A listener stands at its best measured angle."""

    model_config = ConfigDict(frozen=True)

    name: str
    angle_deg: float
    distance_m: float
    sinr_db: float
    file: str
    errors: int
    ber: float | None
    """None for an empty file."""


class Delivery(BaseModel):
    """The result of `send`. `docs/send.md` explains each attribute.

    >>> quick = dmrelay.SendSettings(bits=20_000)
    >>> delivery = dmrelay.send(b"", dmrelay.load_scenario("paper"), quick, out="sent")
    >>> delivery.arrived, delivery.padded_bytes, delivery.covers
    (True, 256, ('eavesdropper 1', 'eavesdropper 2'))
    """

    model_config = ConfigDict(frozen=True)

    format_version: Literal[1] = 1
    folder: Path = Field(exclude=True)
    file: str
    file_bytes: int
    padded_bytes: int
    origin: Origin
    arrived: bool
    payload_symbols: int
    secret_rate: float
    leakage_bound: float
    interval_miss: float
    covers: tuple[str, ...]
    trusted_sinr_db: float | None
    colluding: bool
    hashed: bool
    receiver_sinr_db: float
    listener_sinr_db: float
    modulation: ModulationName
    code_rate: float
    blocks: int
    block_symbols: int
    block_message_bits: int
    block_random_bits: int
    damaged_blocks: int
    lost_frames: int
    resent_frames: int
    replayed_frames: int
    receiver: Attempt
    guesses: tuple[Attempt, ...]
    warnings: tuple[str, ...]
