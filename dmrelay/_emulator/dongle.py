"""An RTL-SDR with an R820T tuner, which takes and refuses settings as librtlsdr.c does."""

import threading
from collections.abc import Callable, Sequence
from enum import IntEnum

import numpy as np

from dmrelay._emulator.rf import Arrival, Chain, received
from dmrelay._emulator.server import Stall
from dmrelay._phy.randomness import Keystream
from dmrelay._units import from_db

BLOCK_SAMPLES = 1 << 17
# The tuner raises its LNA and its mixer in turn, by these tenths of a dB.
_LNA_STEPS = (9, 13, 40, 38, 13, 31, 22, 26, 31, 26, 14, 19, 5, 35)
_MIXER_STEPS = (5, 10, 10, 19, 9, 10, 25, 17, 10, 8, 16, 13, 6, 16)
GAINS_DB = np.cumsum([0, *np.ravel([_LNA_STEPS, _MIXER_STEPS], "F")]) / 10

_CRYSTAL_HZ, _CLOCK_PPM = 28_800_000, (15.0, 60.0)
_TUNING_HZ, _RATES_HZ = (24e6, 1766e6), ((225_001, 300_000), (900_001, 3_200_000))
_LOSSLESS_HZ, _LOST_SAMPLES = 2_400_000, 94
_GAIN_ERROR_DB, _AGC_GAINS = 1.5, 8
_NOISE_DBM_PER_HZ, _ADC_NOISE_DBFS = -174.0 + 6.0, -50.0
_ZERO_CODE, _FULL_SCALE = 127.4, 128

Block = tuple[Sequence[Arrival], Chain, int] | None
"""What reached the antenna, the receiver's state, and the first sample's number. None is a test."""


class Command(IntEnum):
    FREQUENCY, RATE, MANUAL_GAIN, GAIN, PPM = 1, 2, 3, 4, 5
    TEST_MODE, DIGITAL_AGC, DIRECT_SAMPLING, GAIN_INDEX = 7, 8, 9, 13


class Dongle:
    """Hold `lock` to use it. Full scale is 0 dBm at a gain of 0 dB, which is an estimate."""

    def __init__(self, seed: Sequence[int], lock: "threading.RLock") -> None:
        self.lock = lock
        self.surroundings: Callable[[], Sequence[Arrival]] = list
        self.overflows, self.unflagged_loss_share, self.stall = False, 0.0, Stall()
        self.settings: dict[int, int] = dict.fromkeys(Command, 0)
        """The last value that it took for each command, as rtl_tcp starts it."""
        self.settings |= {Command.FREQUENCY: 100_000_000, Command.RATE: 2_048_000}
        self._random = random = np.random.default_rng([*seed, *b"dongle"])
        self._noise = Keystream.seeded("dongle", *seed)
        self._clock = 1 + 1e-6 * random.uniform(*_CLOCK_PPM) * random.choice([-1, 1])
        self._gains_db = GAINS_DB + random.uniform(-_GAIN_ERROR_DB, _GAIN_ERROR_DB, len(GAINS_DB))
        self._position = 0

    def obey(self, command: int, value: int) -> None:
        """What it cannot do, it leaves undone without a word."""
        settings = self.settings
        refused: dict[int, bool] = {
            Command.FREQUENCY: not _TUNING_HZ[0] <= value <= _TUNING_HZ[1],
            Command.RATE: not any(low <= value <= high for low, high in _RATES_HZ),
            Command.GAIN_INDEX: not 0 <= value < len(GAINS_DB),
        }
        if command not in settings or refused.get(command):
            return
        settings[command] = value
        if command == Command.MANUAL_GAIN:
            settings[Command.GAIN_INDEX] = 0
        elif command == Command.GAIN:  # it climbs until the gain is reached or passed
            settings[Command.GAIN_INDEX] = int(np.searchsorted(GAINS_DB[:-1], value / 10))
        if command in (Command.GAIN, Command.GAIN_INDEX):
            settings[Command.MANUAL_GAIN] = 1

    def chain(self) -> Chain:
        """Its true state. Under either AGC, each block has another gain."""
        settings = self.settings
        index = settings[Command.GAIN_INDEX]
        if settings[Command.DIGITAL_AGC] or not settings[Command.MANUAL_GAIN]:
            index = -1 - int(self._random.integers(_AGC_GAINS))
        gain = 0 if settings[Command.DIRECT_SAMPLING] else from_db(self._gains_db[index] / 2)
        clock = self._clock / (1 + 1e-6 * settings[Command.PPM])
        ratio = (_CRYSTAL_HZ << 22) // settings[Command.RATE] & ~3  # the resampler's register
        return Chain(
            rate_hz=clock * (_CRYSTAL_HZ << 22) / ratio,
            lo_hz=np.array([clock * settings[Command.FREQUENCY]]),
            gains=np.array([gain], complex),
            delays_samples=np.zeros(1),
        )

    def start(self) -> None:
        """Streaming begins at no particular time."""
        self._position = int(self._random.integers(1 << 24))

    def next_block(self) -> Block:
        """Note what there is to hear now. `samples_of` computes it, if a client ever reads it."""
        start, self._position = self._position, self._position + BLOCK_SAMPLES
        if self.settings[Command.TEST_MODE]:
            return None
        return self.surroundings(), self.chain(), start

    def samples_of(self, block: Block) -> bytes:
        """Unsigned bytes, I and then Q."""
        if block is None:
            return bytes(range(256)) * (2 * BLOCK_SAMPLES // 256)
        arrivals, chain, start = block
        samples = received(arrivals, chain, start, BLOCK_SAMPLES)
        thermal = from_db(_NOISE_DBM_PER_HZ) * chain.rate_hz * abs(chain.gains[0]) ** 2
        samples += self._noise.gaussian(BLOCK_SAMPLES, 1, power=thermal + from_db(_ADC_NOISE_DBFS))
        lossy = self.overflows or self.settings[Command.RATE] > _LOSSLESS_HZ
        if lossy or self._random.random() < self.unflagged_loss_share:
            gap = int(self._random.integers(BLOCK_SAMPLES - _LOST_SAMPLES))
            samples = np.delete(samples, np.s_[gap : gap + _LOST_SAMPLES], axis=0)
        codes = np.rint(samples.view(np.float32) * _FULL_SCALE + _ZERO_CODE)
        return bytes(codes.clip(0, 255).astype(np.uint8))
