import dataclasses
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from quietbore import QuietboreError
from quietbore.config.setup import Setup, load_setup

TEXT = """version = 1
[channels]
names = ["Cz", "Hérz"]
[gradient]
duration_ms = 2000
skip = ["Cz"]
[pulse]
components = "auto"
[output]
rate = 250
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_tables_are_read(tmp_path, encoding):
    (tmp_path / "setup.toml").write_text(TEXT, encoding, newline="\r\n")
    setup = load_setup(tmp_path / "setup.toml")
    assert setup.channels.names == ("Cz", "Hérz")
    assert (setup.gradient.duration_ms, setup.gradient.skip) == (2000.0, ("Cz",))
    assert setup.output.rate_for(5000) == 250


def test_a_comment_in_a_code_page_and_a_no_break_space_do_no_harm(tmp_path):
    for encoding, space in ("cp1252", " "), ("utf-8", "\xa0"):
        text = f"# r\xe9glage\n[gradient]\naverages{space}={space}5 # \xb5V\n"
        (tmp_path / "setup.toml").write_text(text, encoding)
        assert load_setup(tmp_path / "setup.toml").gradient.averages == 5


def test_the_default_rate_is_500_or_the_inputs_if_lower():
    assert [load_setup(None).output.rate_for(rate) for rate in (5000, 256)] == [500, 256]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[gradeint]", "did you mean 'gradient'"),
        ("[gradient]\naverage = 3", "'gradient.average'; did you mean 'averages'"),
        ("rate = 250", "did you mean 'output.rate'"),
        ("[pulse]\nclasses = 2", "did you mean 'pulse.maglink.classes'"),
        ("gradient = 3", r"headed \[gradient\]"),
        ("[gradient]\naverages = 2.5", "gradient.averages is 2.5; it must be a whole number"),
        ("[gradient]\naverages = true", "gradient.averages is True; it must be a whole number"),
        ("[gradient]\ncontinuous = 1", "must be true or false"),
        ("[gradient]\nskip = 'Cz'", "must be a list"),
        ("[gradient]\nskip = [1]", "must be a list of quoted names"),
        ("[gradient]\nmode = 'slices'", "'slice'"),
        ("[output]\nrate = nan", "must be a number"),
        ("[output]\nrate = -5", "100 Hz or more"),
        ("[channels]\nnames = ['a', 'a']", "'a' twice"),
        ("version = '1'", "without quotes"),
        ("version = 2", "reads version 1"),
        ("[output", "not valid TOML"),
        ("\nchannels.ecg = '\xe9'", "line 2 is not UTF-8"),
        ("gradient.duration_ms = 2000,5", "'gradient.duration_ms = 2000,5'; write decimals with a"),
        ('pulse.ica.load = "C:\\data\\a.json"', "put a Windows path in single quotes"),
        ("gradient.marker = R128", "put text in straight quotes"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "setup.toml").write_text(text, "latin-1")
    with pytest.raises(QuietboreError, match=f"setup.toml.*{message}"):
        load_setup(tmp_path / "setup.toml")


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("gradient.averages = 999", "the nearest is 256"),
        ("pulse.beats = 2", "the nearest is 8"),
        ("rack.gain = 11", "the nearest is 12"),
        ("pulse.maglink.classes = 0", "the nearest is 1"),
        ("pulse.method = 'averge'", "did you mean 'average'"),
        ("gradient.trigger = 'Line'", "did you mean 'line'"),
    ],
)
def test_an_impossible_value_is_answered_with_the_nearest(tmp_path, text, hint):
    (path := tmp_path / "setup.toml").write_text(text)
    with pytest.raises(QuietboreError, match=hint):
        load_setup(path)


def test_a_mapping_takes_dotted_keys_and_pythons_own_types():
    given = {
        "version": 1,
        "pulse.method": np.str_("ica"),
        "pulse": {"beats": np.int64(20), "ica.load": Path("earlier.json")},
        "gradient": {"skip": ("Cz",), "continuous": np.True_, "duration_ms": np.float32(2000)},
        "pulse.maglink.epoch_ms": np.array([-100, 900]),
    }
    written = """
        pulse = {method="ica", beats=20, ica.load="earlier.json", maglink.epoch_ms=[-100, 900]}
        gradient = {skip=["Cz"], continuous=true, duration_ms=2000}
    """
    assert repr(load_setup(given)) == repr(load_setup(tomllib.loads(written)))
    assert load_setup(given).pulse.ica.load == "earlier.json"
    assert given["version"] == 1


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (3, "path of a TOML file or a mapping, not int"),
        ([("pulse.method", "ica")], "not list"),
        ({1: 2}, "unknown setting"),
        ({"pulse.metod": "ica"}, "'pulse.metod'; did you mean 'method'"),
        ({"pulse.method": "ica", "pulse": {"method": "obs"}}, "method is given twice"),
        ({"pulse.method.name": "ica"}, "pulse.method"),
        ({"pulse.beats": None}, "pulse.beats"),
        ({"gradient.skip": {"Cz"}}, "must be a list"),
        ({"version": 2}, "reads version 1"),
    ],
)
def test_mistakes_in_a_mapping_are_named(given, message):
    with pytest.raises(QuietboreError, match=message):
        load_setup(given)


def test_the_setup_that_a_sidecar_stores_loads_back():
    setup = load_setup({"rack.gain": 6, "pulse.maglink.skip": ["Cz"]})
    assert load_setup(dataclasses.asdict(setup)) == setup != Setup()


def test_reading_a_setup_loads_no_slow_library():
    program = "import sys, quietbore.config.setup; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "quietbore.config.gradient" in loaded
    assert not {"mne", "numba", "scipy"} & set(loaded)
