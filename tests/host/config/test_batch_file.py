"""MagLink batch files as setups. The values wanted are those of the manual's own explanations."""

import pytest

from quietbore.config.batch_file.convert import convert
from quietbore.config.setup import load_setup
from quietbore.util.errors import QuietboreError
from support.command import quietbore

FMRI = r"FMRI 1 STIMULUS 0.00 2000.00 32 10 1000 1 25 1 1 30.0 18591 5000.00 14 {D:\Data\out.cnt}"
EKG = (
    r"EKGNOISEREDUCTION {D:\Scan data\output.cnt} -200 1100 12 VOLTAGE x 160 NEGATIVE EKG+ Y 10 "
    "Y HIPASS 15 12 x x x x x 650 Y -40 60 25 95 EKG2 Y"
)


@pytest.fixture
def converted(tmp_path):
    def run(*lines):
        """The setup, and the remarks on each line."""
        (tmp_path / "a.tcl").write_bytes("\r\n".join(lines).encode("cp1252"))
        conversion, remarks = convert(tmp_path / "a.tcl"), {}
        (tmp_path / "a.toml").write_text(conversion.toml(), "utf-8")
        for line, text in conversion.remarks:
            remarks[line] = remarks.get(line, "") + text
        return load_setup(tmp_path / "a.toml"), remarks

    return run


def test_each_parameter_lands_on_its_setting(converted):
    setup, remarks = converted("# 5 µV", r"OPENFILE {C:\My Data\a.cnt}", FMRI, "", EKG, "PAUSE")
    gradient = {"marker": "1", "duration_ms": 2000, "slices": 32, "averages": 10, "window": 10}
    gradient |= {"shift_limit": 25, "continuous": True}
    maglink = {"epoch_ms": [-200, 1100], "averages": 12, "trigger": "voltage", "dilate": True}
    maglink |= {"threshold_microvolts": 160, "direction": "negative", "trigger_channel": "EKG+"}
    maglink |= {"filter": "highpass", "filter_hz": [15], "filter_db_per_octave": 12}
    maglink |= {"refractory_ms": 650, "correlation_ms": [-40, 60], "shift_limit": 25}
    maglink |= {"correlation_percent": 95, "correlation_channel": "EKG2", "insert_events": True}
    pulse, output = {"method": "maglink", "maglink": maglink}, {"rate": 1000, "low_pass_hz": 30}
    assert setup == load_setup({"gradient": gradient, "pulse": pulse, "output": output})
    assert sorted(remarks) == [2, 3, 5, 6]
    assert remarks[6] == "PAUSE: no counterpart"


def test_codes_that_the_file_makes_become_heartbeats_and_classes(converted):
    setup, remarks = converted(
        "QRS EKG+ 10",
        "CORRELATEPEAKS STIMULUS 10 -200 400 20 15 EKG",
        "CHANGECODE 20 80",
        "CORRELATEPEAKS STIMULUS 20 -200 400 20 15 EKG CHANGECODE 30 80",
        "EKGNOISEREDUCTION {a.cnt} -200 900 12 STIMULUS 10 x x x",
        "x x x x x x x x x x 100 N x x x x x N",
        "EKGNOISEREDUCTION {b.cnt} -200 900 12 STIMULUS",
        "20 x x x x x x x x x x 100 N x x x x x N",
        "EKGNOISEREDUCTION {c.cnt} -200 700 12 STIMULUS 30 x x x x x x x x x x 100 N x x x x x N",
    )
    found = setup.pulse.maglink
    assert (setup.channels.ecg, found.trigger, found.classes) == ("EKG+", "qrs", 3)
    assert (found.correlate, found.correlation_percent, found.averages) == (True, 80, 12)
    assert (found.epoch_ms, list(remarks)) == ((-200, 900), [9])
    assert "line 5 gave [-200.0, 900.0]" in remarks[9]


def test_variables_loops_and_continued_lines(converted):
    setup, remarks = converted(
        "set tr 1500; set path {C:\\a b}",
        "foreach name {a b} {",
        '  OPENFILE "$path\\\\$name.cnt"',
        "  fmri 2 RESP -5 $tr 1 8 250 N 25 N \\",
        "     N 30 0 0 0 [file join $path ${name}.cnt]",
        "  SUBTRACTAVG {o.cnt} RESPONSE 7 {C:\\EKG artifact.avg} Y { ALL }",
        "}",
        "IMPORTEVENT Y N {e.ev2}",
    )
    gradient, maglink = setup.gradient, setup.pulse.maglink
    assert (gradient.marker, gradient.duration_ms) == ("KeyPad Response 2", 1500)
    assert (gradient.shift_limit, gradient.start_offset_ms, setup.output.low_pass_hz) == (0, -5, 0)
    assert (maglink.trigger, maglink.code, maglink.dilate) == ("response", 7, True)
    assert sorted(remarks) == [1, 2, 3, 6, 8]
    assert remarks[8].endswith('--events "e.ev2" --replace-events')


@pytest.mark.parametrize(
    ("line", "remark"),
    [
        (EKG.removesuffix(" Y"), "it has 27 parameters"),
        (EKG.replace("ION ", "ION_EX "), "MagLink 4.5 refuses it too"),
        (EKG.replace("650", "50"), "left out: pulse.maglink.refractory_ms is 50"),
        (EKG.replace("160", "$uv"), "parameter 7 is '$uv'"),
        (EKG.replace("160", "1,5"), "parameter 7 is '1,5', not a number"),
        (EKG.replace("1100", "-300"), "not converted: pulse.maglink.epoch_ms"),
        (f"if {{$a}} {{{EKG}}}", "as if it always ran"),
        (FMRI.replace("STIMULUS", "VOLTAGE"), "offset of 18591 points"),
    ],
)
def test_what_is_not_carried_over_is_named(converted, line, remark):
    assert remark in converted("QRS EKG 5", line, "CLOSEALL")[1][2]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("PAUSE", "no artifact command"),
        ("FMRI 1", "line 1: FMRI"),
        ("\nQRS {a", "line 2 has a brace"),
    ],
)
def test_a_file_that_gives_nothing_is_refused(converted, text, cause):
    with pytest.raises(QuietboreError, match=cause):
        converted(text)


def test_the_command_names_lines_and_replaces_nothing_unasked(tmp_path, capsys):
    (batch := tmp_path / "a.tcl").write_text(f"{FMRI}\nCLOSEALL\n")
    assert quietbore("import-maglink", batch, "-o", out := tmp_path / "a.toml") == 0
    assert "Line 2: CLOSEALL: no counterpart" in capsys.readouterr().out
    assert load_setup(out).output.rate == 1000
    assert quietbore("import-maglink", batch, "-o", out) == 1
    assert quietbore("import-maglink", batch, "-o", batch, "--overwrite") == 1
