import os

import pytest

from starwatch.replay.smoothing.scratch import Scratch


@pytest.mark.skipif(not os.access("/var/tmp", os.W_OK), reason="there is no other folder to use")
def test_blocks_stay_out_of_tmp_which_may_be_memory(tmp_path, monkeypatch):
    monkeypatch.delenv("TMPDIR", raising=False)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "missing"))
    scratch = Scratch()
    scratch.push("first")
    scratch.push("second")
    assert list(scratch.popped()) == ["second", "first"]
