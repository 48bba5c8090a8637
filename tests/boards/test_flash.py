"""`quietbore flash` with stand-ins for both programmers, which only note how they were called."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from quietbore_boards import flash
from quietbore_boards.products import write_report
from quietbore_sim.rack.mcu import has_micropython

FILES = ["quietbore.bit", "firmware/main.py", "firmware/quietbore_firmware/app.mpy"]
STAND_IN = """#!{python}
import json, os, sys
with open({log!r}, "a") as log:
    print(json.dumps([os.path.basename(sys.argv[0]), *sys.argv[1:]]), file=log)
sys.exit(int(os.environ.get("STAND_IN_STATUS", 0)) or not os.path.exists("quietbore.bit"))
"""
FTDI = SimpleNamespace(device="ftdi", vid=0x0403, pid=0x6014)
PICO = SimpleNamespace(device="pico", vid=0x2E8A, pid=0x0005)


@pytest.fixture(autouse=True)
def bench(tmp_path, monkeypatch):
    folder, programs, log = tmp_path / "a build", tmp_path / "bin", tmp_path / "calls"
    for name in FILES:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(name)
    write_report(folder, map(Path, FILES))
    programs.mkdir()
    log.touch()
    for name in "openFPGALoader", "mpremote":
        (programs / name).write_text(STAND_IN.format(python=sys.executable, log=str(log)))
        (programs / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(programs))
    ports = [FTDI, PICO]
    monkeypatch.setattr(flash, "comports", lambda: ports)
    return SimpleNamespace(
        folder=folder,
        ports=ports,
        calls=lambda: [json.loads(line) for line in log.read_text().splitlines()],
    )


def test_both_parts_are_programmed(quietbore, bench):
    assert quietbore("flash", bench.folder)[0] == 0
    fpga, pico = bench.calls()
    assert " ".join(fpga) == "openFPGALoader --board ulx3s --write-flash --verify quietbore.bit"
    assert pico[:4] == ["mpremote", "connect", "port:pico", "exec"]
    assert " ".join(pico[5:]) == (
        "+ fs cp firmware/quietbore_firmware/app.mpy :quietbore_firmware/app.mpy "
        "+ fs cp firmware/main.py :main.py + reset"
    )


def test_either_part_alone(quietbore, bench):
    bench.ports.clear()
    assert quietbore("flash", bench.folder, "--only", "fpga")[0] == 0
    assert quietbore("flash", bench.folder, "--only", "pico", "--pico-port", "other")[0] == 0
    fpga, pico = bench.calls()
    assert fpga[0] == "openFPGALoader" and pico[:3] == ["mpremote", "connect", "port:other"]


@pytest.mark.parametrize(("picos", "message"), [(0, "no Pico"), (2, "choose with --pico-port")])
def test_the_pico_is_never_guessed(quietbore, bench, picos, message):
    bench.ports[:] = [FTDI, *[PICO] * picos]
    status, text = quietbore("flash", bench.folder)
    assert status == 1 and message in text and not bench.calls()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("quietbore.bit", "other", "quietbore.bit is missing or has changed"),
        (FILES[2], None, "app.mpy is missing or has changed"),
        ("report.json", None, "has no report.json"),
        ("report.json", "{", "not a report"),
        ("report.json", "[]", "not a report"),
        ("report.json", '{"version": 2}', "has version 2"),
        ("report.json", '{"version": 1, "sha256": {}}', "does not list a bitstream"),
        (
            "report.json",
            json.dumps({"version": 1, "sha256": dict.fromkeys(["firmware/../../calls", *FILES])}),
            "outside its folder",
        ),
    ],
)
def test_a_damaged_build_is_refused(quietbore, bench, name, content, message):
    (bench.folder / name).unlink()
    if content:
        (bench.folder / name).write_text(content)
    status, text = quietbore("flash", bench.folder)
    assert status == 1 and message in text and not bench.calls()


def test_a_failing_programmer_stops_it(quietbore, bench, monkeypatch):
    monkeypatch.setenv("STAND_IN_STATUS", "3")
    status, text = quietbore("flash", bench.folder)
    assert status == 1 and "the FPGA was not programmed" in text and len(bench.calls()) == 1


@pytest.mark.skipif(not has_micropython(), reason="needs MicroPython")
def test_old_modules_go_and_other_files_stay(quietbore, bench, tmp_path):
    quietbore("flash", bench.folder, "--only", "pico")
    prepare = [Path(sys.executable).with_name("micropython"), "-c", bench.calls()[0][4]]
    drive = tmp_path / "pico"
    drive.mkdir()
    subprocess.run(prepare, cwd=drive, check=True)
    (drive / "quietbore_firmware" / "app.py").touch()
    (drive / "mine.py").touch()
    subprocess.run(prepare, cwd=drive, check=True)
    assert {path.name for path in drive.rglob("*")} == {"quietbore_firmware", "mine.py"}
