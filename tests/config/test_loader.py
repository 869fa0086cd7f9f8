"""Reading a config, and what is said about a bad one."""

import re
from pathlib import Path

import pytest

from starwatch.config import load_config
from starwatch_drivers.errors import InputError

ROOT = Path(__file__).parents[2]
SOURCE = '[[sources]]\ndriver = "serial"\nport = "/nowhere/tty"\nprotocol = "sw12"\n'


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, encoding="utf-8"):
        (tmp_path / "a.toml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "a.toml")

    return write_and_load


def test_only_sources_is_required(load):
    config = load(SOURCE)
    assert (config.mqtt.host, config.mqtt.broker_port, config.mqtt.prefix) == ("127.0.0.1", 1883, "starwatch")
    assert (config.mqtt.commands, config.mqtt.means, config.record, config.http) == (False, False, None, None)


def test_paths_are_relative_to_the_file(load, tmp_path):
    config = load('state_dir = "state"\n[[sources]]\ndriver = "replay"\npath = "a/b.csv"\n[record]\n')
    assert config.state_dir == tmp_path / "state"
    assert config.sources[0].path == (tmp_path / "a/b.csv",)
    assert config.record.dir == tmp_path / "recordings"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_config_saved_on_windows_reads_the_same(load, encoding):
    text = f'# 20 µT\n{SOURCE}[sensors."Knöchel"]\nmag_axes = "y,x,-z"\n'
    assert load(text.replace("\n", "\r\n"), encoding) == load(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "a.toml: sources: there is none"),
        ("[mqtt]\n\nprot = 1\n", "line 3: mqtt.prot: unknown key; did you mean port?"),
        ("[solver]\nrate = 5\n", "did you mean rate_hz?"),
        ("[MQTT]\n", "line 1: MQTT: unknown key; did you mean mqtt?"),
        ("length_s = 5\n", "it belongs under window"),
        ('[mqtt]\nstate_dir = "s"\n', "move it to the top"),
        ("[solver]\nrate_hz = 500\n", "line 2: solver.rate_hz: should be less than or equal to 200"),
        ("[solver]\nrate_hz = nan\n", "line 2: solver.rate_hz"),
        ("[solver]\nrate_hz = true\n", "line 2: solver.rate_hz: should be a number"),
        ("[solver]\nrate_hz = 2,5\n", "line 2: not valid TOML"),
        ('state_dir = "C:\\Users"\n', "single quotes"),
        ('state_dir = "a\\u0000b"\n', "line 1: state_dir"),
        ("[mqtt]\nhost = “a”\n", "curly quotes"),
        ("[mqtt]\nport\u00a0= 1\n", "no-break"),
        ("[mqtt]\n[mqtt]\n", "line 2: not valid TOML"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ('[mqtt]\nhost = "mqtt://a:1883"\n', "only the broker's name"),
        ('[mqtt]\nprefix = "a/#"\n', "line 2: mqtt.prefix"),
        ('[mqtt]\npassword = "x"\n', "add username"),
        ("[mqtt]\nembedded = true\ntls = true\n", "embedded broker"),
        ("[window]\nlength_s = 1\nmin_s = 2\n", "line 1: window: min_s"),
        ('[sources]\ndriver = "serial"\n', "write [[sources]]"),
        (SOURCE + SOURCE.replace("port", "prot"), "line 7: sources[1].prot: unknown key; did you mean port?"),
        (SOURCE + SOURCE, "/nowhere/tty"),
        (SOURCE.replace('"serial"', '"seriall"'), "line 2: sources[0].driver: did you mean 'serial'?"),
        (SOURCE.replace("driver", "drivr"), "line 2: sources[0].drivr: unknown key; did you mean driver?"),
        ('[[sources]]\ndriver = "replay"\n', "line 1: sources[0].path: is missing"),
        ('[[sources]]\ndriver = "mqtt"\ntopic = "lab/east"\n', 'write "lab/east/means"'),
        ("[sensors.1]\nreference = [1, 0, 0, 0]\n", "such as { w = 1"),
        ("[sensors.1]\nreference = { w = 2, x = 0, y = 0, z = 0 }\n", "line 2: sensors.1.reference"),
        ("[sensors.a]\nrefrence = 1\n", "did you mean reference?"),
        ("#" * (1 << 20) + "\n", "limit of 1 MiB"),
    ],
    ids=lambda text: text[:30],
)
def test_an_error_names_the_place_and_the_cure(load, text, message):
    with pytest.raises(InputError, match=re.escape(message)) as raised:
        load(text)
    assert "a.toml" in str(raised.value)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    "line",
    [
        'pasword = "hunter2"',
        "password = hunter2",
        'password = ["hunter2"]',
        'password = "hunter2',
        'host = "mqtt://u:hunter2@b"',
    ],
)
def test_no_error_quotes_a_password(load, line):
    with pytest.raises(InputError) as raised:
        load(f'{SOURCE}[mqtt]\nusername = "u"\n{line}\n')
    assert "hunter2" not in str(raised.value)


def test_the_environment_overrides_the_file(load, monkeypatch):
    variables = {
        "MQTT__PORT": "2000",
        "MQTT__PASSWORD": "[12345]",
        "MQTT__COMMANDS": "true",
        "SOURCES__0__BAUD": "9600",
        "SENSORS__Arm__REFERENCE": '{"w": 0, "x": 1, "y": 0, "z": 0}',
        "MEANT_FOR_ANOTHER": "1",
    }
    for name, value in variables.items():
        monkeypatch.setenv(f"STARWATCH_{name}", value)
    config = load(SOURCE + '[mqtt]\nport = 1\nusername = "u"\n')
    assert (config.mqtt.port, config.mqtt.commands, config.sources[0].baud) == (2000, True, 9600)
    assert config.mqtt.password.get_secret_value() == "[12345]"
    assert config.sensors["Arm"].reference.x == 1
    assert "12345" not in repr(config)


@pytest.mark.parametrize("name", ["MQTT__PORT", "MQTT__PROT", "SOURCES__1__BAUD", "MQTT"])
def test_a_bad_variable_is_named(load, monkeypatch, name):
    monkeypatch.setenv(f"STARWATCH_{name}", "nonsense")
    with pytest.raises(InputError, match=f"^STARWATCH_{name}:"):
        load(SOURCE)


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.toml")), ids=lambda path: path.name)
def test_every_example_loads(path):
    assert load_config(path).sources


@pytest.mark.parametrize("name", ["starwatch", "secure", "hub", "replay"])
def test_the_commented_keys_of_an_example_are_real(load, name):
    text = (ROOT / "config" / f"{name}.toml").read_text()
    assert load(re.sub(r"^# (?=\w+ = |\[\S+\]$)", "", text, flags=re.MULTILINE)) != load(text)


def test_the_manual_lists_every_key(load):
    config = load(SOURCE + "[record]\n[http]\n")
    tables = [config, config.mqtt, config.outbox, config.window, config.solver, config.field, config.http]
    manual = (ROOT / "docs" / "configuration.md").read_text()
    keys = [key for table in tables for key in type(table).model_fields]
    assert [key for key in keys if not re.search(rf"`\[*{key}\b", manual)] == []


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "[[{}]]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a.", '"a" . ', "'.'."])
def test_a_key_of_thousands_of_parts_is_refused_before_it_is_parsed(tmp_path, form, part):
    (path := tmp_path / "long.toml").write_text("# a config\n" + form.format(part * 100_000 + "a"))
    with pytest.raises(InputError, match="line 2: a key has over 32 dotted parts"):
        load_config(path)


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_dots_in_text_and_comments_make_no_key(tmp_path, quote):
    dots = "a." * 100
    (path := tmp_path / "dots.toml").write_text(f"# {dots}\nmqtt.prefix = {quote}{dots}{quote}  # {dots}\n")
    assert load_config(path, need_sources=False).mqtt.prefix == dots


def test_a_code_page_is_a_guess_and_is_said_to_be(load, caplog):
    text = "[[sources]]\ndriver = 'replay'\npath = 'запись.csv'\n"
    load(text)
    assert not caplog.text
    load(text, "cp1251")
    assert "a.toml, line 3: it is not UTF-8" in caplog.text
