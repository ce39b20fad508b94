"""The names, arguments and flags of the last release keep working, and each is explained.

Run this file as a script in a release's checkout to make its fixture.
"""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import re
from pathlib import Path

import pytest
import typer
from pydantic import BaseModel

import dmrelay
from dmrelay._cli import commands
from dmrelay._cli.app import app

FIXTURE = Path(__file__).parent / "fixtures/interface.json"


def fields(kind):
    if issubclass(kind, BaseModel):
        return [*kind.model_fields]
    return (
        [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )


def arguments(function):
    """In order. A star marks those that must be named, and `=` those that may be left out."""
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.name not in ("self", "cls") and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]


def python_interface():
    """Each function's and method's arguments, and None for a class, a field or a property."""
    found = {}
    for name in dmrelay.__all__:
        value = getattr(dmrelay, name)
        found[name] = None if inspect.isclass(value) else arguments(value)
        if inspect.isclass(value):
            ours = [base for base in value.__mro__ if base.__module__.startswith("dmrelay")]
            for member in {*fields(value), *(member for base in ours for member in vars(base))}:
                if not member.startswith(("_", "model_")):
                    method = inspect.getattr_static(value, member, None)
                    is_method = inspect.isfunction(method) or isinstance(method, classmethod)
                    found[f"{name}.{member}"] = (
                        arguments(getattr(value, member)) if is_method else None
                    )
    return dict(sorted(found.items()))


def flags():
    for module in pkgutil.iter_modules(commands.__path__, f"{commands.__name__}."):
        importlib.import_module(module.name)
    return {
        name: sorted(f for p in command.params for f in p.opts + p.secondary_opts if f[0] == "-")
        for name, command in typer.main.get_command(app).commands.items()
    }


def test_every_released_name_takes_its_released_arguments():
    released, today = json.loads(FIXTURE.read_text())["python"], python_interface()
    assert not released.keys() - today.keys()
    for name, before in released.items():
        now = today[name] or []
        if before is not None:
            positional = [each.rstrip("=") for each in before if each[0] != "*"]
            assert [each.rstrip("=") for each in now[: len(positional)]] == positional, name
            assert {each.strip("*=") for each in before} <= {each.strip("*=") for each in now}, name
            required = {each.strip("*") for each in now if each[-1] != "="}
            assert required <= {each.strip("*") for each in before}, name


def test_every_released_flag_is_still_there():
    today = flags()
    for command, released in json.loads(FIXTURE.read_text())["flags"].items():
        assert set(released) <= set(today[command]), command


@pytest.mark.parametrize("name", [name for name in dmrelay.__all__ if name.islower()])
def test_every_argument_of_a_public_function_is_explained(name):
    function = getattr(dmrelay, name)
    explained = re.findall(r"^ +\**(\w+):", inspect.getdoc(function), re.MULTILINE)
    assert not inspect.signature(function).parameters.keys() - set(explained)


if __name__ == "__main__":
    text = json.dumps({"python": python_interface(), "flags": flags()})
    print(re.sub(r"(null,|\],) ", "\\1\n", text))
