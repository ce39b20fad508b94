"""The command line imports what the chosen command needs, and still knows every command."""

import importlib
import pkgutil
import subprocess
import sys

import pytest
import typer

import dmrelay
from dmrelay._cli import commands
from dmrelay._cli.app import app
from dmrelay._cli.catalogue import MODULES
from tests.support import dmrelay as run

LIST_MODULES_AT_EXIT = """
import atexit, sys
atexit.register(lambda: print("\\nmodules:", *sys.modules, file=sys.stderr))
from dmrelay._cli import main
main()
"""


def start(*arguments):
    """Return the finished process, and the modules that it imported."""
    command = [sys.executable, "-c", LIST_MODULES_AT_EXIT, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return done, set(done.stderr.rpartition("modules:")[2].split())


def command_modules(modules):
    return {name for name in modules if name.startswith(f"{commands.__name__}.")}


def test_the_version_imports_no_library():
    done, modules = start("--version")
    assert (done.returncode, done.stdout) == (0, f"dmrelay {dmrelay.__version__}\n")
    assert "dmrelay._cli" in modules
    assert not modules & {"numpy", "pydantic", "rich", "typer"}


@pytest.mark.parametrize(("arguments", "code"), [(["--help"], 0), (["-h"], 0), ([], 2)])
def test_the_help_lists_every_command_and_imports_none(arguments, code):
    done, modules = start(*arguments)
    assert done.returncode == code
    assert MODULES.keys() <= set(done.stdout.split())
    assert not modules & {"numpy", "pydantic", "typer", "rich.markdown"}
    assert not command_modules(modules)


def test_a_command_imports_no_other():
    done, modules = start("demod")
    assert done.returncode == 2
    assert "RECORDING" in done.stderr
    assert command_modules(modules) == {"dmrelay._cli.commands.demod"}


def test_a_misspelt_command_gets_a_suggestion():
    done, _ = start("swep")
    assert done.returncode == 2
    assert "Did you mean 'sweep'" in done.stderr


def test_the_catalogue_lists_every_command_with_its_module():
    for module in pkgutil.iter_modules(commands.__path__, f"{commands.__name__}."):
        importlib.import_module(module.name)
    registered = typer.main.get_command(app).commands
    assert {name: command.callback.__module__ for name, command in registered.items()} == MODULES


def test_a_control_character_in_a_name_does_not_reach_the_terminal():
    done = run("solve", "a\x1b[2J\x9b\u202eb.toml")
    assert done.returncode == 2
    assert r"a\x1b[2J\x9b\u202eb.toml" in done.stderr
