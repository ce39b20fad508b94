"""The text protocol of iiod, libiio's network daemon, in front of one emulated board."""

import errno
import socketserver
import time
from dataclasses import dataclass

import numpy as np

from dmrelay._emulator.board import EmulatedBoard
from dmrelay._emulator.description import DAC
from dmrelay._emulator.firmware import refusal
from dmrelay._emulator.server import LoopbackServer

_LONGEST_LINE_BYTES = 1024
_LONGEST_VALUE_BYTES = 1 << 16
_LARGEST_BUFFER_BYTES = 16 << 20  # the kernel's default
_MOST_KERNEL_BLOCKS = 64


class IiodServer(LoopbackServer):
    def __init__(self, radio: EmulatedBoard) -> None:
        super().__init__(_IiodSession)
        self.radio = radio
        self.timeout_s = 1.0
        """How long a buffer waits for samples. One client sets it for all."""

    @property
    def uri(self) -> str:
        return f"ip:{self.address}"


@dataclass
class _Buffer:
    device: str
    mask: str
    rails: int
    size_bytes: int
    cyclic: bool
    pushes: int = 0


class _IiodSession(socketserver.StreamRequestHandler):
    """One connection. libiio makes one for the attributes, and one more for each buffer."""

    server: IiodServer

    def handle(self) -> None:
        self._radio = self.server.radio
        self._buffer: _Buffer | None = None
        try:
            while line := self.rfile.readline(_LONGEST_LINE_BYTES):
                words = line.decode("ascii", "replace").split()
                if words == ["EXIT"]:
                    break
                if words:
                    self.wfile.write(self._answer(words))
        finally:
            self._close()

    def _answer(self, words: list[str]) -> bytes:
        try:
            return self._obey(words)
        except ConnectionError:
            raise
        except ValueError:
            return _number(-errno.EINVAL)
        except OSError as error:
            return _number(-(error.errno or errno.EIO))

    def _obey(self, words: list[str]) -> bytes:
        match words:
            case ["PRINT"]:
                return _text(self._radio.xml)
            case ["VERSION"]:
                return b"0.25.dmrelay\n"
            case ["TIMEOUT", milliseconds]:
                self.server.timeout_s = int(milliseconds) / 1000
            case ["GETTRIG", _]:
                raise refusal(errno.ENOENT)
            case ["SET", device, "BUFFERS_COUNT", count]:
                if self._device(device) != DAC:
                    self._radio.kernel_blocks = _within(count, _MOST_KERNEL_BLOCKS)
            case ["READ", device, *place]:
                return _text(self._radio.read(*self._file(device, place)) + "\0")
            case ["WRITE", device, *place, size]:
                value = self._take(_within(size, _LONGEST_VALUE_BYTES))
                text = value.decode("ascii").strip("\0\n ")
                with self._radio.lock:
                    self._radio.write(*self._file(device, place), text)
                return _number(len(value))
            case ["OPEN", device, samples, mask, *flags]:
                self._open(self._device(device), int(samples), mask, flags == ["CYCLIC"])
            case ["WRITEBUF", _, size]:
                return self._push(size)
            case ["READBUF", _, size]:
                return self._pull(size)
            case ["CLOSE", _]:
                self._close()
            case _:  # BINARY and ZPRINT too, after which a client uses plain text
                raise ValueError(words)
        return _number(0)

    def _device(self, key: str) -> str:
        if key not in self._radio.description.devices:
            raise refusal(errno.ENODEV)
        return self._radio.description.devices[key]

    def _file(self, key: str, place: list[str]) -> tuple[str, str]:
        device = self._device(key)
        filename = self._radio.description.filenames.get((device, *place))
        if not filename:
            raise refusal(errno.ENOENT)
        return device, filename

    def _open(self, device: str, samples: int, mask: str, cyclic: bool) -> None:
        if self._buffer:
            raise refusal(errno.EBUSY)
        if not 0 < 2 * samples * int(mask, 16).bit_count() <= _LARGEST_BUFFER_BYTES:
            raise refusal(errno.ENOMEM)
        with self._radio.lock:
            rails = self._radio.open(device, int(mask, 16), samples)
        self._buffer = _Buffer(device, mask, rails, 2 * samples * rails, cyclic)

    def _transfer(self, size: str, *, output: bool) -> tuple[_Buffer, int]:
        """The open buffer, and how many samples are to cross."""
        buffer = self._buffer
        if buffer is None or (buffer.device == DAC) != output:
            raise refusal(errno.EBADF)
        samples, rest = divmod(_within(size, buffer.size_bytes), 2 * buffer.rails)
        if rest:
            raise ValueError(size)
        return buffer, samples

    def _push(self, size: str) -> bytes:
        buffer, samples = self._transfer(size, output=True)
        if buffer.cyclic and buffer.pushes:
            raise refusal(errno.EBUSY)
        self._radio.before_push()
        self.wfile.write(_number(0))
        block = np.frombuffer(self._take(int(size)), "<i2").reshape(samples, buffer.rails)
        with self._radio.lock:
            self._radio.push(block)
        buffer.pushes += 1
        return _number(block.nbytes)

    def _pull(self, size: str) -> bytes:
        buffer, samples = self._transfer(size, output=False)
        stall_s = self._radio.stall.remaining_s()
        if stall_s:
            time.sleep(min(stall_s, self.server.timeout_s or stall_s))
            raise refusal(errno.ETIMEDOUT)
        with self._radio.lock:
            block = self._radio.pull(samples)
        return _number(block.nbytes) + f"{buffer.mask}\n".encode() + block.astype("<i2").tobytes()

    def _close(self) -> None:
        if self._buffer:
            with self._radio.lock:
                self._radio.close(self._buffer.device)
            self._buffer = None

    def _take(self, size_bytes: int) -> bytes:
        content = self.rfile.read(size_bytes)
        if len(content) < size_bytes:
            raise ConnectionResetError
        return content


def _within(text: str, most: int) -> int:
    if not 0 < int(text) <= most:
        raise ValueError(text)
    return int(text)


def _number(value: int) -> bytes:
    return b"%d\n" % value


def _text(value: str) -> bytes:
    return _number(len(value)) + value.encode("ascii") + b"\n"
