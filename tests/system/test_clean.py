import datetime
import json
import subprocess
import sys

import mne
import numpy as np
import pybv
import pytest
from scipy import signal

import quietbore
from quietbore.cli import main
from quietbore.protocol.frames import MICROVOLTS_PER_COUNT
from quietbore_sim.scan import Run, simulate_scan

RATE = 4000
pytestmark = pytest.mark.filterwarnings("ignore:No pulse artifact was removed")  # there is none


@pytest.fixture(scope="module")
def scan():
    runs = (Run(2, 40, tr=0.5, slices=8, dummies=2),)
    return simulate_scan(
        seconds=24, rate=RATE, channels=5, runs=runs, pulse=False, offset_microvolts=30_000
    )


@pytest.fixture
def source(scan, tmp_path):
    events = [{"onset": int(at), "description": 128, "type": "Response"} for at in scan.triggers]
    pybv.write_brainvision(
        data=scan.samples.T * 1e-6,
        sfreq=RATE,
        ch_names=scan.names,
        fname_base="in",
        folder_out=tmp_path,
        events=events,
    )
    return tmp_path / "in.vhdr"


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    def run(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["quietbore", "clean", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def error_of(cleaned, scan):
    """The rms difference from the answer, in microvolts, once the template has settled."""
    answer = signal.resample_poly(scan.clean, 1, 8, window=("kaiser", 10)) + scan.offset[::8]
    return np.sqrt(np.mean((cleaned.get_data()[:4].T * 1e6 - answer[:, :4])[6000:10_900] ** 2))


@pytest.mark.parametrize("options", [[], ["--live"]])
def test_a_file_is_cleaned(command, source, scan, options):
    output = source.with_name("[bold]out.vhdr")
    status, printed, errors = command(source, "-o", output, *options)
    assert (status, errors) == (0, "")
    assert all(text in printed for text in ("Response/R128", " dB", "BAD_gradient", str(output)))
    cleaned = mne.io.read_raw(output, verbose="error")
    assert (cleaned.ch_names, cleaned.n_times) == (scan.names, 12_000)
    assert error_of(cleaned, scan) < 0.4 * scan.clean[:, :4].std()
    markers = cleaned.annotations[cleaned.annotations.description == "Response/R128"]
    np.testing.assert_allclose(markers.onset, scan.triggers / RATE, atol=0.001)
    bad = np.isnan(cleaned.get_data(0, reject_by_annotation="NaN", verbose="error")[0])
    dummies = bad[1020:1500]
    assert dummies.all() if options else not dummies.any()
    assert not bad[:950].any()
    assert not bad[3000:10_900].any()
    sidecar = json.loads(output.with_suffix(".json").read_text())
    assert sidecar["live"] == bool(options)
    assert sidecar["decisions"]["attenuation"]["decibels"] > 30


def test_live_cleaning_does_not_look_ahead(scan):
    whole = quietbore.clean(scan.to_raw(), live=True).get_data()
    cut = quietbore.clean(scan.to_raw().crop(0, 9.3), live=True).get_data()
    np.testing.assert_allclose(cut[:, :4642], whole[:, :4642], rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("none.vhdr -o out.vhdr", "there is no file none.vhdr"),
        ("junk.edf -o out.vhdr", "cannot read junk.edf"),
        ("in.vhdr -o out.xyz", "must end in .vhdr"),
        ("in.vhdr -o none/out.vhdr", "there is no folder none"),
        ("in.vhdr -o taken.vhdr", "taken.json exists"),
        ("in.vhdr -o in.vhdr --overwrite", "would replace the input"),
        ("renamed.vhdr -o in.vhdr --overwrite", "would replace the input"),
        ("in.vhdr -o out.vhdr --rate 9000", "above the input's 4000 Hz"),
        ("in.vhdr -o out.vhdr --rate 0", "100 Hz or more"),
        ("in.vhdr -o out.vhdr --setup none.toml", "cannot read the setup file"),
        ("in.vhdr -o out.vhdr --setup marker.toml", "did you mean 'Response/R128'"),
    ],
)
def test_bad_input_gets_one_line_and_changes_no_file(command, source, arguments, message):
    folder = source.parent
    (folder / "junk.edf").write_text("not a recording")
    (folder / "taken.json").write_text("{}")
    (folder / "marker.toml").write_text("gradient.marker = 'Response/R129'")
    (folder / "renamed.vhdr").write_bytes(source.read_bytes())
    before = {path: path.read_bytes() for path in folder.iterdir()}
    status, _, errors = command(*arguments.split())
    assert (status, errors.count("\n")) == (1, 1)
    assert message in errors
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_ctrl_c_leaves_nothing_behind(command, source, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("quietbore.io.cleaned.CleanedWriter.write", interrupt)
    before = set(source.parent.iterdir())
    status, _, errors = command(source, "-o", "out.vhdr")
    assert (status, errors.strip()) == (130, "quietbore: interrupted")
    assert set(source.parent.iterdir()) == before


def test_help_does_not_import_numpy():
    code = "import sys, quietbore.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("date", [None, datetime.datetime(2024, 1, 2, tzinfo=datetime.UTC)])
def test_the_library_keeps_times_and_leaves_its_input(scan, date):
    raw = scan.to_raw().set_meas_date(date).crop(1, None)
    raw.info["bads"] = [raw.ch_names[1]]
    data, annotations = raw.get_data(), raw.annotations.copy()
    cleaned = quietbore.clean(raw, rate=250)
    np.testing.assert_array_equal(raw.get_data(), data)
    assert (raw.info["sfreq"], raw.annotations) == (RATE, annotations)
    assert (cleaned.first_samp, cleaned.n_times) == (250, 23 * 250)
    assert (cleaned.info["bads"], cleaned.info["meas_date"]) == (raw.info["bads"], date)
    events, _ = mne.events_from_annotations(cleaned, verbose="error")
    np.testing.assert_array_equal(events[:, 0], np.rint(scan.triggers / 16))
    bad = np.isnan(cleaned.get_data(0, reject_by_annotation="NaN", verbose="error")[0])
    assert bad[248:252].any()  # the seam at the run's start
    assert not bad[:230].any()


@pytest.mark.parametrize("live", [False, True])
def test_other_channels_are_only_resampled_and_can_hold_the_trigger(scan, live):
    extra = np.zeros((2, len(scan.clean)))
    extra[0, scan.triggers] = 5
    extra[1] = 37 + np.sin(2 * np.pi * 2 * np.arange(len(scan.clean)) / RATE)  # in step with TR
    info = mne.create_info(["STI", "T"], RATE, ["stim", "temperature"])
    raw = scan.to_raw(markers=False).add_channels([mne.io.RawArray(extra, info, verbose="error")])
    cleaned = quietbore.clean(raw, live=live)
    assert error_of(cleaned, scan) < 0.4 * scan.clean[:, :4].std()
    codes, temperature = cleaned.get_data(["STI", "T"])
    assert codes[codes != 0].tolist() == [5] * len(scan.triggers)
    np.testing.assert_allclose(temperature, extra[1, ::8], atol=0.005)


def test_a_voltage_step_can_stand_in_for_markers(tmp_path):
    runs = (Run(2, 40, tr=0.5, slices=4, gap=0.2),)
    scan = simulate_scan(seconds=24, rate=RATE, channels=5, runs=runs, pulse=False)
    setup = tmp_path / "setup.toml"
    setup.write_text(
        "[gradient]\ntrigger = 'voltage'\ntrigger_microvolts = 300\n"
        "duration_ms = 400\nstart_offset_ms = -20"
    )
    cleaned = quietbore.clean(scan.to_raw(markers=False), setup=setup)
    assert error_of(cleaned, scan) < 0.4 * scan.clean[:, :4].std()


@pytest.mark.parametrize("live", [False, True])
def test_regular_stimuli_outside_a_scanner_change_nothing(live):
    raw = simulate_scan(seconds=20, rate=500, channels=5, runs=(), pulse=False).to_raw()
    evoked = 30e-6 * np.exp(-0.5 * ((raw.times % 1 - 0.3) / 0.02) ** 2)
    raw.apply_function(lambda channel: channel + evoked)
    raw.set_annotations(mne.Annotations(np.arange(20), 0, "Response/R128"))
    cleaned = quietbore.clean(raw, live=live)
    rounding = 0.51e-6 * MICROVOLTS_PER_COUNT if live else 1e-15  # the rack works in ADC counts
    np.testing.assert_allclose(cleaned.get_data(), raw.get_data(), rtol=0, atol=rounding)
    assert cleaned.annotations == raw.annotations


def test_a_scan_too_short_to_learn_is_marked_not_passed_off(scan):
    with pytest.warns(RuntimeWarning, match="none was removed"):
        cleaned = quietbore.clean(scan.to_raw(markers=False).crop(0, 2.6))
    kept = cleaned.get_data(0, reject_by_annotation="NaN", verbose="error")[0]
    assert np.isnan(kept[1002:]).all()
