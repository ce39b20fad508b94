"""The data that comes with dmrelay: scenarios, flowgraphs and wiring notes."""

from pathlib import Path


def bundled_folder(name: str) -> Path:
    """A folder that lies inside an installed package, or beside the package in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_bundled" / name
    return installed if installed.is_dir() else package.parent / name
