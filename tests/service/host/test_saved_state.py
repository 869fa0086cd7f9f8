import shutil

import pytest

from starwatch.pipeline import Pipeline
from starwatch.service.host.saved_state import SavedState
from starwatch.service.host.state_folder import StateFolder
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
