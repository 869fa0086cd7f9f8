import resource
import shutil

import pytest

from starwatch.pipeline import Pipeline
from starwatch.service.host.saved_state import SavedState
from starwatch.service.host.state_folder import StateFolder
from tests.support.daemon import FAST, poses, resting
from tests.support.programs import wait_for
from tests.support.stored import STORED

SAMPLE = STORED / "state-1.json"


@pytest.fixture
def restore(tmp_path):
    folder = StateFolder(tmp_path)

    def restored():
        state = SavedState(folder, pipeline := Pipeline())
        state.restore()
        return state, pipeline

    yield restored
    folder.release()


async def test_a_file_of_version_1_opens_and_is_rewritten_only_after_a_change(restore, tmp_path):
    path = shutil.copy(SAMPLE, tmp_path / "state.json")
    inode = path.stat().st_ino
    state, pipeline = restore()
    assert pipeline.export_state()["zeros"] == {"1": [0, 1, 0, 0]}
    assert await state.save()
    assert path.stat().st_ino == inode
    pipeline.unzero()
    assert await state.save()
    assert restore()[1].export_state()["zeros"] == {}


@pytest.mark.parametrize(
    "content",
    [
        "",
        "[]",
        SAMPLE.read_text()[:30],
        SAMPLE.read_text().replace("1.0", "7.0"),
        '{"version": 2, "estimator": {}}',
    ],
)
def test_an_unusable_file_is_set_aside_whole(restore, tmp_path, content):
    for number in (1, 2):
        (tmp_path / "state.json").write_text(content)
        state, pipeline = restore()
        assert "set aside" in state.health()["fault"]
        assert pipeline.export_state()["zeros"] == {}
        assert (tmp_path / f"state.json.set-aside-{number}").read_text() == content


@pytest.mark.parametrize("saves", [False, True])
async def test_a_restart_does_not_end_the_fault_of_a_lost_file(restore, tmp_path, saves):
    (tmp_path / "state.json").write_text("{")
    state, pipeline = restore()
    if saves:
        pipeline.unzero()
        assert await state.save()
    state, _ = restore()
    assert "state.json.set-aside-1" in state.health()["fault"]
    state.accept_loss()
    assert await state.save()
    assert restore()[0].health()["fault"] is None


@pytest.mark.parametrize("remedy", ["reload", "zero"])
def test_the_fault_of_a_lost_file_outlasts_saves_until_it_is_dealt_with(
    broker, start_daemon, tmp_path, remedy
):
    path = tmp_path / "state/state.json"
    path.parent.mkdir()
    path.write_text(SAMPLE.read_text()[:30])
    heard, text = broker.subscribe(), resting(tmp_path / "rig.csv", poses("1")) + FAST + "[events]\n"
    daemon = start_daemon(text, name="state", port=broker.port, commands=True)
    wait_for(path.exists, what="the pose to be saved")
    heard.wait_next("starwatch/health")
    assert "set aside" in heard.wait_next("starwatch/health")["state"]["fault"]
    if remedy == "reload":
        daemon.reload()
    else:
        heard.publish("starwatch/request/zero", {})
    heard.wait_next("starwatch/health", lambda health: health["state"]["fault"] is None)


async def test_a_file_that_could_not_be_read_is_never_replaced(tmp_path):
    path, folder = shutil.copy(SAMPLE, tmp_path / "state.json"), StateFolder(tmp_path)
    state = SavedState(folder, pipeline := Pipeline())
    folder.claim()
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (0, limits[1]))  # permissions would not stop root
    try:
        state.restore()
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    pipeline.unzero()
    assert not await state.save()
    folder.release()
    assert "Too many open files. The file is left as it is" in state.health()["fault"]
    assert path.read_bytes() == SAMPLE.read_bytes()


async def test_a_file_that_appears_after_the_start_is_not_replaced_either(restore, tmp_path):
    state, pipeline = restore()
    path = shutil.copy(SAMPLE, tmp_path / "state.json")
    pipeline.unzero()
    assert not await state.save()
    assert "not read at the start" in state.health()["fault"]
    assert path.read_bytes() == SAMPLE.read_bytes()
    path.unlink()
    assert await state.save()
    assert state.health()["fault"] is None
