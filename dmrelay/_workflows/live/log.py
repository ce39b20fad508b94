"""`live.csv`, which grows by one row each turn."""

import errno
from pathlib import Path

from dmrelay._errors import InputError
from dmrelay._files.atomic import writing
from dmrelay._files.spreadsheet import format_csv
from dmrelay._workflows.live.turn import Turn

FORMAT_VERSION = 2


class TurnLog:
    """Each row is written at once, so a run that is killed keeps all of its turns."""

    def __init__(self, folder: Path) -> None:
        path = folder / "live.csv"
        with writing(path):
            folder.mkdir(parents=True, exist_ok=True)
        if path.exists():
            raise InputError(f"{path}: holds an earlier run. Choose another folder, or delete it.")
        self._path = path

    def append(self, turn: Turn) -> None:
        row = {"format_version": FORMAT_VERSION, **figures(turn)}
        text = format_csv(list(row), [row.values()])
        with writing(self._path), self._path.open("ab", buffering=0) as file:
            end = file.tell()
            if end:
                text = text.partition("\n")[2]  # the header is there already
            content = text.encode(errors="backslashreplace")
            if file.write(content) < len(content):
                file.truncate(end)
                raise OSError(errno.ENOSPC, "The disk is full")


def figures(turn: Turn) -> dict[str, float | str | None]:
    """A turn in one row. The columns are the same however many probes come and go."""
    receiver = turn.probes[0]
    model = turn.model
    measured = [probe for probe in turn.probes if probe.bits and not probe.trusted]
    strongest = max(measured, key=lambda probe: probe.sinr_db or 0.0, default=None)
    return {
        "origin": turn.origin,
        "frame": turn.frame,
        "time_s": turn.time_s,
        "scheme": turn.scheme,
        "artificial_noise": turn.artificial_noise,
        "tracked_deg": turn.tracked_deg,
        "tracked_m": turn.tracked_m,
        "bits": receiver.bits,
        "errors": receiver.errors,
        "ber": receiver.ber,
        "sinr_db": receiver.sinr_db,
        "sinr_model_db": receiver.sinr_model_db,
        "eavesdropper": strongest.name if strongest else None,
        "eavesdropper_ber": strongest.ber if strongest else None,
        "eavesdropper_sinr_db": strongest.sinr_db if strongest else None,
        "secrecy_rate": turn.secrecy_rate,
        "secrecy_rate_model": turn.secrecy_rate_model,
        "worst_case_secrecy_rate_model": None if turn.stopped else model.worst_case_secrecy_rate,
        "harvest_mw": turn.harvest_mw,
        "harvest_model_mw": model.harvest_mw if model.scenario.harvester else None,
        "stopped": turn.stopped,
        "warning": turn.warning,
        "probe_secrecy_rate": turn.probe_secrecy_rate,
    }
