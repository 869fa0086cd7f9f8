import pytest
from rich.cells import cell_len
from scipy.spatial.transform import Rotation

from starwatch.estimation.states import ADVICE
from starwatch.messages import Health, Snapshot
from starwatch.terminal.snapshot_lines import flag_lines, link_columns, reason_lines, summary, table
from tests.service.web import made_up
from tests.service.web.made_up import LEVEL, MARKUP_IDS, NOWHERE


def snapshot(poses, **details):
    return Snapshot.model_validate(made_up.snapshot(poses, **details))


def links(ids):
    return link_columns(Health.model_validate(made_up.health(ids)))


def pose(roll, pitch, yaw):
    x, y, z, w = Rotation.from_euler("ZYX", [yaw, pitch, roll], degrees=True).as_quat()
    return w, x, y, z


def test_the_table_reads_in_natural_order_within_80_columns():
    poses = {"10": pose(-170, 20, -130), "2": LEVEL, "new": NOWHERE}
    shown = snapshot(poses, states={"10": "disturbed", "new": "offline"})
    assert [line.plain for line in table(shown, links(["2", "10"]), width=80)] == [
        "Unit  State         Roll    Pitch      Yaw    Tilt  Heading   Hz  Lost  Batt",
        "2     still         0.0°     0.0°     0.0°  ±0.40°    ±2.1°  200     3   87%",
        "10    disturbed  -170.0°    20.0°  -130.0°  ±0.40°    ±2.1°  200     3   87%",
        "new   offline          -        -        -       -        -    -     -     -",
    ]
    assert summary(shown).plain == "1 still, 1 disturbed, 1 offline; frame: east, north, up"


@pytest.mark.parametrize(
    ("angles", "shown"),
    [
        ((30, 89.99, 70), ["0.0°", "90.0°", "40.0°"]),
        ((30, -89.99, 70), ["0.0°", "-90.0°", "100.0°"]),
        ((-179.99, -0.01, -179.99), ["180.0°", "0.0°", "180.0°"]),
    ],
)
def test_noise_does_not_make_angles_flicker(angles, shown):
    assert table(snapshot({"1": pose(*angles)}))[1].plain.split()[2:5] == shown


def test_ids_stay_text_and_columns_stay_aligned():
    ids = [*MARKUP_IDS, ":smile:", "手首", "\x1b[2Ja\nb\x9b\u202e"]
    shown = snapshot(dict.fromkeys(ids, LEVEL), flags=dict.fromkeys(ids, "zeroed"))
    lines = [line.plain for line in table(shown)]
    assert {line.partition("  ")[0] for line in lines[1:]} == {*ids[:-1], r"\x1b[2Ja\nb\x9b\u202e"}
    assert len(set(map(cell_len, lines))) == 1
    assert flag_lines(shown)[0].plain.isprintable()


@pytest.mark.parametrize("width", [20, 40, 60, 80])
def test_a_small_terminal_keeps_the_units_that_need_attention(width):
    poses = {f"gateway-in-the-north-wing/{k}": LEVEL for k in range(256)} | {"z": LEVEL}
    shown = snapshot(poses, states={"z": "offline"})
    *rows, rest = table(shown, links(poses), width=width, height=10)
    assert len(rows) == 9
    assert all(cell_len(row.plain) <= width for row in rows)
    assert rows[-1].plain.split()[:2] == ["z", "offline"]
    assert rest.plain.startswith("and 249 more")


def test_a_flag_is_explained_once_for_all_who_have_it():
    ids = list(map(str, range(1, 10)))
    shown = snapshot(dict.fromkeys(ids, LEVEL), flags=dict.fromkeys(ids, "field_changed"))
    expected = f"field_changed (units 1, 2, 3, 4, 5, 6 and 3 more): {ADVICE['field_changed']}"
    assert [line.plain for line in flag_lines(shown)] == [expected]


def test_no_units_is_a_heading_alone():
    assert len(table(snapshot({}), link_columns(None), width=80, height=5)) == 1


def test_units_with_one_reason_share_a_line_and_a_strange_rule_stays_text():
    message = made_up.snapshot(dict.fromkeys("1234", LEVEL), states=dict.fromkeys("123", "moving"))
    rules = ["turning", "turning", "[red]\x1b[2J", "gyro_too_slow"]
    for value, (entry, rule) in enumerate(zip(message["sensors"].values(), rules, strict=True), start=20):
        entry["why"] = [{"rule": rule, "value": value, "limit": 10, "since": 0}]
    assert [line.plain for line in reason_lines(Snapshot.model_validate(message))] == [
        "moving (units 1, 2): for unit 1, its gyroscope reads 20°/s; the limit is 10°/s.",
        "moving (unit 3): [red]\\x1b[2J.",
        "gyro_too_slow (unit 4): its gyroscope's samples are 23 s apart; the limit is 10 s.",
    ]
