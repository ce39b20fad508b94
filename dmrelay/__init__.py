"""An SDR testbed for directional modulation on an amplify-and-forward relay.

The public names are listed in `__init__.pyi`, and `docs/api.md` describes them. Modules that start
with an underscore are private, and may change in any release.
"""

import lazy_loader

# A module is imported when one of its names is first used, so that a command starts at once.
_public, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version(__name__)
    return _public(name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
