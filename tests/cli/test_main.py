import subprocess
import sys

import pytest

import starwatch as library
from starwatch.cli.main import COMMANDS
from tests.support.programs import starwatch


def test_version():
    assert starwatch("--version").stdout == f"starwatch {library.__version__}\n"


def test_help_lists_every_command_and_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "starwatch", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(f"\n  {name} " in result.stdout for name in COMMANDS)
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pydantic", "scipy", "aiohttp", "asyncio"}


@pytest.mark.parametrize("name", library.__all__)
def test_the_library_has_what_it_names(name):
    assert getattr(library, name).__name__ == name
