"""Settings across a loss of power, with main.py under MicroPython."""

import struct
import zlib

import numpy as np
import pytest

from quietbore.util.errors import QuietboreError
from quietbore_firmware import storage
from quietbore_sim.rack.mcu import MicroPythonMcu, Moment
from support.heart import ecg_messages
from support.mcu import FIRMWARE, START, content, with_finger, writes

pytestmark = pytest.mark.usefixtures("micropython")


def switch_on(flash):
    return MicroPythonMcu(FIRMWARE / "main.py", flash)


def test_settings_outlast_the_power_and_are_written_only_when_changed(tmp_path):
    settings = {"invert": 1, "stretch": 77_000, "oximeter": 3, "beat_threshold": -8_000_000}
    with switch_on(tmp_path) as mcu:
        mcu.exchange(writes(stretch=1000, invert=2))  # the default, and one that is refused
        assert not list(tmp_path.iterdir())
        mcu.exchange(writes(**settings))
    with switch_on(tmp_path) as mcu:
        assert {name: content(mcu, name) for name in settings} == settings
        (tmp_path / storage.PATH).unlink()
        mcu.play([Moment(link=writes(**settings)), Moment(5_000_000)])
    assert not list(tmp_path.iterdir())


def test_nothing_is_written_until_the_run_is_over(tmp_path):
    first, *rest = ecg_messages(np.zeros(3 * 8000), 32)
    with switch_on(tmp_path) as mcu:
        mcu.play(with_finger(START + writes(toggle=1) + first + writes(invert=1) + b"".join(rest)))
        mcu.play([Moment(900_000)])
        assert not list(tmp_path.iterdir())
        mcu.play([Moment(200_000)])
    with switch_on(tmp_path) as mcu:
        assert (content(mcu, "toggle"), content(mcu, "invert")) == (1, 1)


def test_losing_power_while_saving_leaves_the_old_settings(tmp_path):
    with switch_on(tmp_path) as mcu:
        mcu.exchange(writes(stretch=50))
    script = tmp_path / "cut.py"
    script.write_text(
        "import sys\n"
        "from quietbore_firmware import board, storage\n"
        "def cut(path, mode):\n"
        "    file = open(path, mode)\n"
        "    return sys.exit() if mode == 'wb' else file\n"
        "storage.open = cut\n"
        "board.run()\n"
    )
    with MicroPythonMcu(script, tmp_path) as mcu, pytest.raises(QuietboreError, match="status 0"):
        mcu.exchange(writes(stretch=60))
    with switch_on(tmp_path) as mcu:
        assert content(mcu, "stretch") == 50


def test_a_flash_that_cannot_be_written_stops_nothing(tmp_path):
    (tmp_path / f"{storage.PATH}.new").mkdir()
    with switch_on(tmp_path) as mcu:
        mcu.exchange(writes(stretch=60))
        assert content(mcu, "stretch") == 60


def stored(version, *entries):
    body = bytes([version]) + b"".join(struct.pack("<Bi", *entry) for entry in entries)
    return body + zlib.crc32(body).to_bytes(4, "little")


def test_any_damage_or_another_version_gives_no_settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file, intact = tmp_path / storage.PATH, stored(1, (0x91, 1), (0x93, 50))
    file.write_bytes(intact)
    assert storage.load() == {0x91: 1, 0x93: 50}
    flipped = [(int.from_bytes(intact) ^ 1 << bit).to_bytes(15) for bit in range(120)]
    for data in [*flipped, *(intact[:length] for length in range(15)), stored(2, (0x93, 50))]:
        file.write_bytes(data)
        assert storage.load() == {}


@pytest.mark.parametrize("data", [b"\xff" * 70, stored(1, (0x93, 0), (0xEE, 1), (0xC1, 9))])
def test_a_bad_file_gives_the_defaults(tmp_path, data):
    (tmp_path / storage.PATH).write_bytes(data)
    with switch_on(tmp_path) as mcu:
        assert (content(mcu, "stretch"), content(mcu, "overruns")) == (1000, 0)
