import functools
import tomllib

from quietbore.config.changes import flattened
from quietbore.config.defaults import defaults_toml
from quietbore.config.setup import Setup, load_setup
from support.command import quietbore


def test_the_printed_defaults_are_ascii_and_load_as_the_defaults(tmp_path, capsys):
    assert quietbore("defaults") == 0
    (path := tmp_path / "setup.toml").write_text(text := capsys.readouterr().out, "ascii")
    assert "averages = 32" in text
    assert load_setup(path) == Setup()


def test_no_setting_is_left_out_and_each_example_is_allowed():
    tables = tomllib.loads(defaults_toml().replace("\n## ", "\n"))
    for key, _ in flattened(Setup()):
        assert functools.reduce(dict.get, key.split("."), tables) is not None, key
    tables["beats"]["method"] = "threshold"
    assert load_setup(tables).rack.rate == 8000


def test_a_setting_comes_with_its_meaning_and_range():
    assert "\n# Heartbeats in the average. Allowed: 8 to 100.\nbeats = 30\n" in defaults_toml()
