import pytest

from starwatch.pipeline.snapshot import encode
from starwatch.terminal.board import Board
from tests.service.web import made_up
from tests.support.clock import Clock

SNAPSHOT = made_up.snapshot({"1": made_up.LEVEL})


def board_after(*messages, clock=None):
    board = Board("lab", clock or Clock())
    for topic, message in messages:
        board.receive(f"lab/{topic}", message if isinstance(message, bytes) else encode(message), False)
    return board


@pytest.mark.parametrize(
    ("messages", "words"),
    [
        ([], "no daemon has published on lab/"),
        ([("status", {"state": "online"})], "online, but no snapshot"),
        ([("attitudes", SNAPSHOT), ("status", {"state": "offline"})], "the daemon is offline"),
        ([("attitudes", b"\xff{")], "not a snapshot"),
        ([("attitudes", b"[" * 100_000)], "not a snapshot"),
        ([("attitudes", SNAPSHOT | {"schema": 2})], "not a snapshot"),
        ([("attitudes", SNAPSHOT | {"sensors": {"1": {}}})], "not a snapshot"),
        ([("backlog", SNAPSHOT), ("status", b"")], "no daemon"),
    ],
)
def test_silence_is_explained(messages, words):
    assert words in board_after(*messages).silence()


def test_a_snapshot_outlives_junk_and_then_grows_old():
    board = board_after(("attitudes", SNAPSHOT | {"added_later": 1}), clock=(clock := Clock()))
    assert board.silence() is None
    board.receive("lab/attitudes", b"junk", False)
    assert (board.snapshot.seq, board.silence()) == (0, None)
    board.receive("lab/attitudes", encode(SNAPSHOT), False)
    clock.now += 3600
    assert "no snapshot has come for 3600 s" in board.silence()


def test_what_the_broker_kept_from_before_does_not_pass_for_live():
    board = board_after(("health", made_up.health([], fault="unplugged") | {"run": "earlier"}))
    board.receive("lab/attitudes", encode(SNAPSHOT), True)
    assert board.snapshot is None
    board.receive("lab/attitudes", encode(SNAPSHOT), False)
    assert board.faults() == []
    board.receive("lab/health", encode(made_up.health([], fault="unplugged", connected=False)), True)
    assert board.faults() == ["source receiver: unplugged"]
