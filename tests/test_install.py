"""The package, installed away from the checkout. Its dependencies are borrowed, so nothing is downloaded."""

import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.support.programs import need

ROOT = Path(__file__).parent.parent
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def call(*command, **options):
    result = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def wheel(folder):
    call(*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


def git_url(folder):
    """A repository of the work tree's files, so that the test needs no commit."""
    git = [
        need("git"),
        "--git-dir",
        folder / "repository",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@localhost",
    ]
    call(git[0], "init", "--bare", folder / "repository")
    call(*git, "--work-tree", ROOT, "add", "pyproject.toml", "README.md", "daemon", "drivers", cwd=ROOT)
    call(*git, "--work-tree", ROOT, "commit", "--no-gpg-sign", "--message", "Everything", cwd=ROOT)
    return f"git+{(folder / 'repository').as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_demo_runs_from_an_installed_package(source, tmp_path):
    home = tmp_path / "environment"
    venv.create(home)
    # A folder that is named in a .pth file has its own .pth files ignored, the checkout's among them.
    (next(home.glob("lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python = home / "bin/python"
    install = ["install", *OFFLINE, "--ignore-installed", "--no-compile"]
    call(python, *PIP[1:], *install, source(tmp_path), cwd=tmp_path)
    assert call(python, "-c", "import starwatch; print(starwatch.__file__)", cwd=tmp_path).startswith(
        str(home)
    )
    table = call(home / "bin/starwatch", "demo", "--duration", 3, "--port", 0, "--http-port", 0, cwd=tmp_path)
    assert "mosquitto_sub" in table
    assert table.count("still") >= 8
