import pytest

from quietbore.config.changes import CHANGEABLE, Change, as_changes, from_changes
from quietbore.config.setup import Setup, load_setup
from quietbore.util.errors import QuietboreError


def test_a_setup_survives_being_written_as_markers():
    setup = load_setup({"gradient.skip": ["a = b"], "pulse.ica.refit_seconds": 0, "rack.gain": 6})
    assert from_changes([Change.parse(str(change)) for change in as_changes(setup)]) == setup


def test_a_change_replaces_its_own_key_and_keeps_the_rest():
    setup = load_setup({"pulse.beats": 20, "pulse.ica.refit_seconds": 0})
    pulse = Change("pulse.beats", 40).applied_to(setup).pulse
    assert (pulse.beats, pulse.ica.refit_seconds) == (40, 0)


def test_every_change_that_a_released_recording_may_hold_is_allowed():
    released = {
        "gradient": "averages window shift_limit correlation_threshold",
        "pulse": "method beats beats_from components",
        "output": "low_pass_hz",
        "rack": "trigger_edge trigger_input trigger_invert trigger_toggle",
    }
    keys = {f"{table}.{name}" for table, names in released.items() for name in names.split()}
    assert keys <= set(CHANGEABLE)


def test_a_key_that_is_not_declared_changeable_is_refused():
    with pytest.raises(QuietboreError, match="cannot change during a recording"):
        Change("rack.gain", 6).applied_to(Setup())
