import json

from support.command import quietbore
from support.pulse_cleaning import subject


def test_the_report_gives_the_sidecars_gains_for_each_electrode(tmp_path):
    subject(19, 16).to_raw().save(tmp_path / "in_raw.fif", verbose="error")
    outputs = "-o", tmp_path / "out.vhdr", "--report", tmp_path / "out.html"
    assert not quietbore("clean", tmp_path / "in_raw.fif", *outputs)
    pulse = json.loads((tmp_path / "out.json").read_text("utf-8"))["decisions"]["pulse"]
    page = (tmp_path / "out.html").read_text("utf-8")
    assert f"keeps {pulse['eeg_kept']:.0%} of the ongoing EEG" in page
    for name, gain in pulse["channel_gain"].items():
        gains = [gain]
        for depth in "cortical", "deep":
            gains += [pulse[key][depth][name] for key in ("dipole_gain", "least_dipole_gain")]
        assert f"<th>{name}</th>" + "".join(f"<td>{each:.0%}</td>" for each in gains) in page
