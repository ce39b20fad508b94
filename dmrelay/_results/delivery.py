"""What became of a file: `send.json`. It holds counts, and nothing of the content."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from dmrelay._bench.interface import Origin
from dmrelay._phy.modulation import ModulationName

DELIVERY_FILE = "send.json"
PAGE_FILE = "report.html"
PICTURES_FILE = "pictures.png"
RECEIVED_FILE = "receiver.bin"
DAMAGED_FILE = "receiver-damaged.bin"


class Attempt(BaseModel):
    """One node's copy of the file.

    Attributes:
        name: The node's name, as in `nodes.csv`.
        angle_deg: Where it listened. For an eavesdropper, that is its best measured place.
        distance_m: Its distance from the relay.
        sinr_db: Its SINR in the measurement. On radios, an eavesdropper's is that of the probe's
            own samples, with no noise added.
        file: The name of its copy in the folder.
        errors: How many bits of the copy are wrong.
        ber: The share of wrong bits, or None for an empty file.
    """

    model_config = ConfigDict(frozen=True)

    name: str
    angle_deg: float
    distance_m: float
    sinr_db: float
    file: str
    errors: int
    ber: float | None


class Delivery(BaseModel):
    """The result of `send`, which is also stored as `send.json`.

    Attributes:
        format_version: 3. Version 2 has no `uncovered_share`. Version 1 has no assumptions, and its
            `leakage_bound` is today's `probe_leakage_bound`.
        folder: Where the results are. It is not stored.
        file: The file's name.
        file_bytes: The file's size.
        padded_bytes: The size after padding, which eavesdroppers learn.
        origin: Where the samples came from: "simulation", "emulator" or "device".
        arrived: Whether every block passed its checksum at the receiver.
        payload_symbols: All symbols sent to the receiver but preamble, sounding and pilots.
            Padding and `resent_frames` are included.
        secret_rate: The file's bits over `payload_symbols`, in bit/s/Hz, and halved if there is a
            relay. It is 0 if the file did not arrive, or has no leakage bound.
        leakage_bound: The most that a covered eavesdropper's observations of any two files differ
            by, as a statistical distance. 1 means that nothing is claimed.
        probe_leakage_bound: The same figure for an eavesdropper that hears only what the probe
            heard at one measured angle. It is given even where `leakage_bound` is 1.
        interval_miss: The part of either figure that is the chance of a wrong measurement.
        uncovered_share: On a site, with 95 % confidence, the most of the room's places at which
            the bound fails. Otherwise it is None.
        covers: The eavesdroppers that `leakage_bound` covers.
        covered_angles_deg: With fixed probes, the places at which it was measured. Elsewhere it
            rests on the model.
        assumptions: What the figures assume, in sentences.
        failed_assumptions: Why `leakage_bound` is 1, if it is.
        trusted_sinr_db: The SINR of a trusted harvester, which the bound does not cover.
        colluding: Whether the bound covers the listed eavesdroppers together.
        hashed: Whether the hash was used. Without it the file is not secret.
        receiver_sinr_db: The receiver's SINR that the code was made for.
        listener_sinr_db: The eavesdropper's SINR that the code was made for, with its margin.
        eavesdropper_margin_db: That margin.
        modulation: The payload's constellation.
        code_rate: The rate of the error-correcting code.
        blocks: How many blocks the file was cut into.
        block_symbols: The symbols in each block.
        block_message_bits: The message bits in each block, with the size, padding and checksum.
        block_random_bits: The random bits in each block.
        damaged_blocks: How many blocks failed their checksum at the receiver.
        lost_frames: How many frames the receiver never found.
        resent_frames: How many frames the bench sent again because they were spoiled.
        replayed_frames: How many frames a radio played again for the guesses alone.
        receiver: The receiver's copy.
        guesses: Each eavesdropper's copy.
        warnings: Drift, and where the measurement disagrees with the model.

    >>> quick = dmrelay.SendSettings(bits=20_000)
    >>> delivery = dmrelay.send(b"", "paper", quick, out="sent")
    >>> delivery.arrived, delivery.padded_bytes, delivery.covers
    (True, 256, ('eavesdropper 1', 'eavesdropper 2', 'harvester'))
    """

    model_config = ConfigDict(frozen=True)

    format_version: Literal[1, 2, 3] = 3
    folder: Path = Field(exclude=True)
    file: str
    file_bytes: int
    padded_bytes: int
    origin: Origin
    arrived: bool
    payload_symbols: int
    secret_rate: float
    leakage_bound: float
    probe_leakage_bound: float | None = None
    interval_miss: float
    uncovered_share: float | None = None
    covers: tuple[str, ...]
    covered_angles_deg: tuple[float, ...] = ()
    assumptions: tuple[str, ...] = ()
    failed_assumptions: tuple[str, ...] = ()
    trusted_sinr_db: float | None
    colluding: bool
    hashed: bool
    receiver_sinr_db: float
    listener_sinr_db: float
    eavesdropper_margin_db: float = 0.0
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
