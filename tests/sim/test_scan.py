import numpy as np
import pytest
from scipy.spatial.distance import pdist

from quietbore.core.layout import Role
from quietbore.util.errors import QuietboreError
from quietbore_sim.scan import simulate_scan

PARTS = ("clean", "gradient", "pulse", "offset")
EVERYTHING = {"realistic": True, "loops": 3, "pump_microvolts": 15, "head_movements": [1, 4.9]}


def short_scan(**options):
    return simulate_scan(**{"seconds": 5, "rate": 1000, "offset_microvolts": 200_000, **options})


@pytest.mark.parametrize("ecg", [True, False])
@pytest.mark.parametrize("channels", [1, 20, 256])
def test_any_number_of_channels(channels, ecg):
    scan = short_scan(channels=channels, ecg=ecg)
    assert len(set(scan.names)) == channels
    assert (scan.names[-1] == "ECG") == ecg
    assert scan.positions.shape == (channels, 3)
    assert pdist(scan.positions).min(initial=1) > 0.001
    assert scan.samples.shape == (5000, channels)
    assert np.isfinite(scan.samples).all()
    assert np.array_equal(scan.samples, sum(getattr(scan, part) for part in PARTS))


@pytest.mark.parametrize("realistic", [True, False])
@pytest.mark.parametrize(("channels", "ecg"), [(1, True), (1, False), (256, True)])
def test_any_number_of_channels_with_everything_on(channels, ecg, realistic):
    scan = short_scan(channels=channels, ecg=ecg, **{**EVERYTHING, "realistic": realistic})
    assert len(set(scan.names)) == len(scan.positions) == channels + 3
    assert scan.layout.eeg == tuple(range(channels - ecg)) == tuple(range(channels))[scan.eeg]
    assert scan.layout.columns(Role.LOOP) == tuple(range(channels, channels + 3))
    assert np.isfinite(scan.samples).all()
    parts = sum(getattr(scan, part) for part in (*PARTS, "movement", "pump"))
    np.testing.assert_allclose(scan.samples, parts, atol=1e-6)


def test_loops_and_the_pump_leave_the_rest_as_it_was():
    whole, reduced = (
        short_scan(**EVERYTHING),
        short_scan(**{**EVERYTHING, "loops": 0, "pump_microvolts": 0}),
    )
    assert whole.pump.any()
    np.testing.assert_allclose((whole.samples - whole.pump)[:, :20], reduced.samples, atol=1e-6)


def test_the_seed_decides_every_part():
    first, again, other = short_scan(), short_scan(), short_scan(seed=1)
    for part in (*PARTS, "beats", "spikes", "finger"):
        assert np.array_equal(getattr(first, part), getattr(again, part))
        assert not np.array_equal(getattr(first, part), getattr(other, part))


@pytest.mark.parametrize(
    ("off", "options"),
    [("gradient", {"runs": ()}), ("pulse", {"pulse": False}), ("offset", {"offset_microvolts": 0})],
)
def test_switching_a_part_off_leaves_the_others(off, options):
    whole, reduced = short_scan(), short_scan(**options)
    for part in PARTS:
        assert np.array_equal(getattr(reduced, part), getattr(whole, part) * (part != off))


def test_the_eeg_channels_are_the_same_without_the_ecg():
    without = short_scan(ecg=False).samples
    np.testing.assert_allclose(without[:, :19], short_scan().samples[:, :19], atol=1e-6)


def test_the_subject_is_the_same_at_any_rate():
    slow, fast = short_scan(rate=500), short_scan(rate=4000)
    assert np.std(fast.clean[::8] - slow.clean) < 0.8  # Only the amplifier's noise differs.
    np.testing.assert_allclose(fast.pulse[::8], slow.pulse, atol=1e-6)


def test_offsets_stay_in_bounds_and_drift_slowly():
    offset = short_scan().offset
    assert 100_000 < np.abs(offset).max() <= 200_000
    assert 0 < np.abs(np.diff(offset, axis=0)).max() < 0.1


def test_to_raw():
    scan = short_scan()
    raw = scan.to_raw()
    assert raw.get_channel_types() == ["eeg"] * 19 + ["ecg"]
    np.testing.assert_allclose(raw.get_data().T * 1e6, scan.samples)
    assert set(raw.annotations.description) == {"Response/R128"}
    assert raw.annotations.onset.tolist() == [3.0, 4.0]
    assert not scan.to_raw(markers=False).annotations
    assert not short_scan(runs=()).to_raw().annotations


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("channels", 0),
        ("channels", 257),
        ("rate", 0),
        ("seconds", np.nan),
        ("heart_rate", 0),
        ("loops", -1),
        ("pump_microvolts", -1),
        ("movement_speed", np.nan),
    ],
)
def test_an_impossible_option_is_named(name, value):
    with pytest.raises(QuietboreError, match=name):
        simulate_scan(**{name: value})
