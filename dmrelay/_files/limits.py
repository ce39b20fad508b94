"""How large each kind of file may be. Every limit lies well above real use."""

from dmrelay._errors import InputError

_MIB = 1 << 20

SETTINGS_BYTES = _MIB
"""A scenario, a bench, a study or a calibration."""
SCRIPT_BYTES = 16 * _MIB
"""A user's scheme."""
DOCUMENT_BYTES = 64 * _MIB
"""A run's record, metadata, a flowgraph, a picture, known bits, or samples as text."""
DESIGN_BYTES = 128 * _MIB
"""The largest real design takes 32 MiB."""
TABLE_BYTES = 256 * _MIB
"""A response, a site, positions or a rectifier's curve. This holds when it is unpacked, too."""
JOURNAL_BYTES = 1024 * _MIB
"""A study's finished rows."""
RECORDING_BYTES = 2048 * _MIB
RESPONSE_BYTES = 4096 * _MIB
"""All the files of one array together."""


def check_size(name: object, size_bytes: int, limit_bytes: int) -> None:
    """Refuse what `name` holds or unpacks to, if it is too large."""
    if size_bytes > limit_bytes:
        raise InputError(
            f"{name}: larger than the limit of {limit_bytes // _MIB} MiB. Is it the right file? "
            "If so, save only the part that is needed."
        )
