import pytest

from quietbore import QuietboreError
from quietbore.settings import Setup, load_setup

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


def test_the_default_rate_is_500_or_the_inputs_if_lower():
    assert load_setup(None) == Setup()
    assert [Setup().output.rate_for(rate) for rate in (5000, 256)] == [500, 256]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[gradeint]", "did you mean 'gradient'"),
        ("[gradient]\naverage = 3", "'gradient.average'; did you mean 'averages'"),
        ("rate = 250", "did you mean 'output.rate'"),
        ("gradient = 3", r"headed \[gradient\]"),
        ("[gradient]\naverages = 2.5", "gradient.averages must be a whole number"),
        ("[gradient]\naverages = true", "gradient.averages must be a whole number"),
        ("[gradient]\ncontinuous = 1", "must be true or false"),
        ("[gradient]\nskip = 'Cz'", "must be a list"),
        ("[gradient]\nskip = [1]", "must be quoted text"),
        ("[gradient]\nmode = 'slices'", "'slice'"),
        ("[output]\nrate = nan", "must be a number"),
        ("[output]\nrate = -5", "100 Hz or more"),
        ("[channels]\nnames = ['a', 'a']", "'a' twice"),
        ("version = 2", "reads version 1"),
        ("[output", "not valid TOML"),
        ("\n# \xe9", "line 2 is not UTF-8"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "setup.toml").write_text(text, "latin-1")
    with pytest.raises(QuietboreError, match=f"setup.toml.*{message}"):
        load_setup(tmp_path / "setup.toml")
