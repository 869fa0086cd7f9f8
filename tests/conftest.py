"""Fixtures for all tests, their order, and the rule that a skip fails where CI is set."""

import gc
import os
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Without cached bytecode, each of some 150 commands that the tests start would compile the source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

ROOT = Path(__file__).parent.parent
LANES = {
    "pipeline": ("tests/pipeline/",),
    "maths and files": (
        "tests/estimation/",
        "tests/replay/",
        "tests/cli/",
        "tests/drivers/codecs/",
        "tests/drivers/formats/",
    ),
}
"""The tests that mostly compute, in two lots of about the same length. Each lot goes to one worker, while the
others run tests that wait for servers. Workers that compute on one core at once cost a fifth more time."""

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    folder = Path(os.environ.get("STARWATCH_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no recordings in {folder}: set STARWATCH_DATA (see docs/architecture.md)")
    return folder.resolve()


@pytest.fixture(scope="session")
def _private_folders(tmp_path_factory):
    """Apart from pytest's own, since it lists all of those whenever it makes one."""
    return tmp_path_factory.mktemp("private")


@pytest.fixture(autouse=True)
def _private_environment(_private_folders, monkeypatch):
    """Keep the user's settings, state folder and system bus out of reach."""
    for name in list(os.environ):
        if name.startswith("STARWATCH_") and name != "STARWATCH_DATA":
            monkeypatch.delenv(name)
    for name in ("STATE_DIRECTORY", "CREDENTIALS_DIRECTORY", "NOTIFY_SOCKET", "JOURNAL_STREAM"):
        monkeypatch.delenv(name, raising=False)
    private = tempfile.mkdtemp(dir=_private_folders)
    monkeypatch.setenv("XDG_STATE_HOME", private)
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={private}/no-bus")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The modules and tests last for the whole run, so the garbage collector need never walk them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def _group_of(item):
    """Its lane, or else its file, so that what a file's tests share is made once."""
    lanes = (lane for lane, folders in LANES.items() if item.nodeid.startswith(folders))
    return next(lanes, item.nodeid.partition("::")[0])


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The lanes go first, and then the service's tests, which are the longest."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group(_group_of(item)))
    items.sort(key=lambda item: (_group_of(item) not in LANES, not item.nodeid.startswith("tests/service/")))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"a skip is a failure when CI is set: {report.longrepr}"
    return report
