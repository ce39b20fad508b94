"""The fixed endpoints, which are also the defaults in the flowgraphs."""

from typing import NamedTuple, Self

from dmrelay._errors import InputError

FIRST_PORT = 5650


class Endpoints(NamedTuple):
    """Seven loopback ports in a row. As in GNU Radio, the end that sends is the one that binds."""

    relay_input: str
    weights: str
    relay_output: str
    elements: str
    probe: str
    symbols: str
    ber: str

    @classmethod
    def from_port(cls, port: int = FIRST_PORT) -> Self:
        count = len(cls._fields)
        if not 1024 <= port <= 65536 - count:
            raise InputError(f"port {port}: out of range. Give 1024 to {65536 - count}.")
        return cls(*(f"tcp://127.0.0.1:{port + step}" for step in range(count)))


DEFAULT = Endpoints.from_port()
