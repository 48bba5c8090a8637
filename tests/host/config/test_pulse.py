import pytest

from quietbore.config.pulse import PulseSettings
from quietbore.util.errors import QuietboreError


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("method", "pca"),
        ("method", ["ica"]),
        ("beats", 2),
        ("beats", 20.5),
        ("beats", "30"),
        ("preparation", float("nan")),
        ("preparation", 0),
        ("components", -1),
        ("components", True),
        ("components", "all"),
        ("field_tesla", 0),
        ("field_tesla", "3 T"),
    ],
)
def test_a_bad_value_is_refused_by_name(name, value):
    with pytest.raises(QuietboreError, match=rf"pulse\.{name} is .*; it must be"):
        PulseSettings(**{name: value})


def test_ppg_is_stored_as_pulse():
    assert PulseSettings(beats_from="ppg").beats_from == "pulse"
