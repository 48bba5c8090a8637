"""What can go wrong in a recording. It goes on, time stays true, and the operator is told."""

import errno
import shutil
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from quietbore.config.pulse import PulseSettings
from quietbore.config.rack import RackSettings
from quietbore.config.setup import Setup
from quietbore.io.brainvision import BrainVisionWriter
from quietbore.live import disk
from quietbore.protocol import Register
from quietbore.protocol.frames import FrameKind, encode_frame
from quietbore.util.errors import QuietboreError
from quietbore_firmware import wire
from quietbore_sim.rack.mcu import start_mcu
from support.live import (
    RATE,
    Cable,
    chain_with,
    divide_by_zero,
    marked,
    marks,
    record,
    scan,
    wait_for,
)

FRAME_BYTES = 10 + 4 * 6 + 1 + 4


def assert_true_but_for_the_marked(result, cable):
    assert (result.raw.n_times, result.cleaned.n_times) == (10 * RATE, 5 * RATE)
    missing = marked(result.raw, "BAD_missing/")
    truth = cable.source.readings.counts[: 10 * RATE]
    np.testing.assert_array_equal(result.counts[~missing], truth[~missing])
    assert marked(result.cleaned, "BAD_missing/")[np.flatnonzero(missing) // 2].all()


def damage(change):
    return lambda cable: setattr(cable, "damage", change)


def flip_a_bit(data):
    at = data.index(encode_frame(FrameKind.SAMPLES, 2401, bytes(25))[:10]) + 15
    return data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]


def drop_two_frames(data):
    at = data.index(encode_frame(FrameKind.SAMPLES, 4402, bytes(25))[:10]) + 20
    return data[:at] + data[at + FRAME_BYTES :]


def test_corrupted_dropped_and_repeated_bytes(tmp_path):
    script = {2400: damage(flip_a_bit), 4400: damage(drop_two_frames)}
    script[7000] = damage(lambda data: data + data[30:] + data)  # with a trigger among them
    result = record(tmp_path, cable := Cable(scan(), script))
    assert_true_but_for_the_marked(result, cable)
    assert marks(result.raw, "BAD_missing/") == [(2401, 1), (4402, 2)]
    assert [at for at, _ in marks(result.raw, "Scanner/Trigger")] == list(range(1000, 10000, 1000))
    assert "1 samples (0.001 s) are missing" in result.told
    assert "Check the cable" in result.told
    assert marked(result.raw, "Rack/damaged bytes")[[2401, 4402]].all()


@pytest.mark.parametrize("lost", [400, 2504])
def test_a_cable_pulled_and_put_back(tmp_path, lost):
    cable = Cable(scan(), {3200: lambda c: c.unplug(0.4, lost)})
    result = record(tmp_path, cable, setup=Setup(pulse=PulseSettings(method="none")))
    assert_true_but_for_the_marked(result, cable)
    assert marks(result.raw, "BAD_missing/") == [(3200, lost)]
    for words in "no such device. Trying again", "The rack is back", f"{lost} samples":
        assert words in result.told
    error = result.cleaned.get_data()[:3].T * 1e6 - (scan().clean + scan().pulse)[:10_000:2, :3]
    assert error[-400:].std() < 0.02 * scan().gradient[-3000:, :3].std()


def test_a_cable_left_out_ends_the_recording_with_its_files_whole(tmp_path):
    setup = Setup(rack=RackSettings(reconnect_seconds=0.5))
    result = record(tmp_path, Cable(scan(), {3200: lambda c: c.unplug(99, 0)}), None, setup)
    assert (result.raw.n_times, result.cleaned.n_times) == (3200, 1600)
    assert "ended early, at 3.2 s: cannot open the port" in " ".join(result.diagnostics.warnings)


def test_a_reset_of_the_fpga(tmp_path, monkeypatch):
    cable = Cable(scan(), {3200: Cable.reset_fpga})
    subjects_clock = SimpleNamespace(perf_counter=lambda: cable.position / RATE)
    monkeypatch.setattr("quietbore.sources.rack.capture.time", subjects_clock)
    result = record(tmp_path, cable, seconds=8)
    ((first, length),) = marks(result.raw, "BAD_missing/")
    assert (first, result.raw.n_times, result.cleaned.n_times) == (3200, 8000, 4000)
    assert (
        f"The FPGA was reset, and has been set up again. About {length / RATE:.2f} s" in result.told
    )
    truth = cable.source.readings.counts
    (lag,) = [
        n for n in range(-1500, 1500) if (result.counts[-99:] == truth[7901 + n :][:99]).all()
    ]
    assert length > 250
    assert abs(lag) <= 1
    after = first + length
    np.testing.assert_array_equal(result.counts[after:], truth[after + lag : 8000 + lag])
    assert marks(result.raw, "Scanner/Trigger")[-2][0] % 1000 == -lag % 1000
    assert marked(result.cleaned, "BAD_missing/")[first // 2 : after // 2].all()


def test_a_reset_of_the_microcontroller(tmp_path):
    def silence(cable):
        cable.rack.front_end.faults.no_mcu = True

    def restart(cable):
        cable.rack.mcu, cable.rack.front_end.faults.no_mcu = start_mcu(False), False

    cable = Cable(scan(), {2400: silence, 4400: restart})
    result = record(tmp_path, cable, setup=Setup(rack=RackSettings(trigger_stretch_us=77)))
    assert_true_but_for_the_marked(result, cable)
    assert not marks(result.raw, "BAD_missing/")
    assert marked(result.raw, "Rack/microcontroller silent")[2400:4400].all()
    assert "The microcontroller is silent" in result.told
    assert "s: microcontroller silent" in result.told
    assert result.connection.read(Register.MCU_STRETCH) == 77


def test_a_lost_clock_lock(tmp_path):
    def reference(lost):
        return lambda cable: setattr(cable.rack.front_end.faults, "no_reference", lost)

    result = record(
        tmp_path, cable := Cable(scan(), {3000: reference(True), 7000: reference(False)})
    )
    assert_true_but_for_the_marked(result, cable)
    ((first, length),) = marks(result.raw, "Rack/clock lock lost")
    # Each status register has its turn every 1.4 s at this low rate.
    assert 2900 <= first < 4600
    assert 7000 <= first + length < 8600
    assert "The clock lock is lost" in result.told
    assert marks(result.cleaned, "Rack/clock lock lost")


def test_a_stage_that_raises(tmp_path):
    result = record(tmp_path, cable := Cable(scan()), chain=partial(chain_with, divide_by_zero))
    assert_true_but_for_the_marked(result, cable)
    assert not marks(result.raw, "BAD_missing/")
    assert result.told.count("Cleaning failed (ZeroDivisionError") == 1
    assert (tmp_path / "a.log").read_text().count("in divide_by_zero") == 1
    filled = marked(result.cleaned, "BAD_missing/")
    assert filled[2000:2500].all()
    assert not filled[:1800].any()
    assert not filled[2700:4300].any()
    assert len(marks(result.cleaned, "Scanner/Trigger")) == 9


def test_the_raw_file_does_not_wait_for_a_stage_that_hangs(tmp_path, monkeypatch):
    monkeypatch.setattr("quietbore.live.process.BACKLOG_BYTES", 150_000)
    monkeypatch.setattr("quietbore.live.pipe.BUFFER_BYTES", 4096)
    gate, written = tmp_path / "gate", []

    def release(cable):
        written.append((tmp_path / "a_raw.eeg").stat().st_size // 16)
        gate.touch()

    cable = Cable(scan(16), {13_000: release}, pause=0.001)
    result = record(tmp_path, cable, 15, chain=partial(chain_with, partial(wait_for, gate)))
    assert written[0] > 9000
    np.testing.assert_array_equal(result.counts, cable.source.readings.counts[:15_000])
    assert "Cleaning cannot keep up" in result.told
    assert result.cleaned.n_times == 7500
    assert marked(result.cleaned, "BAD_missing/")[6000:6500].all()


def test_another_version_is_refused_at_the_start(tmp_path, monkeypatch):
    cable = Cable(scan())
    cable.damage = lambda data: encode_frame(FrameKind.ACK, 0, bytes(8), version=2)
    with pytest.raises(QuietboreError, match="rack speaks protocol version 2"):
        record(tmp_path, cable)
    monkeypatch.setattr(wire, "VERSION", 3)
    with pytest.raises(QuietboreError, match="microcontroller speaks protocol version 3"):
        record(tmp_path, Cable(scan()))
    assert not list(tmp_path.iterdir())


def test_another_version_in_mid_recording_is_waited_out(tmp_path):
    other = encode_frame(FrameKind.ACK, 0, bytes(8), version=2)
    result = record(tmp_path, cable := Cable(scan(), {3200: damage(lambda data: other)}))
    assert_true_but_for_the_marked(result, cable)
    assert marks(result.raw, "BAD_missing/") == [(3200, 8)]
    assert "protocol version 2" in result.told


def test_a_full_disk_is_foreseen(tmp_path, monkeypatch):
    room, usage = [5.0], shutil.disk_usage(tmp_path)

    def free(folder):
        seconds = room[0] + disk.RESERVE_SECONDS
        return usage._replace(free=int(disk.RESERVE_BYTES + seconds * 4 * (4000 + 6 * 500)))

    monkeypatch.setattr(shutil, "disk_usage", free)
    with pytest.raises(QuietboreError, match="has room for 5 s of this recording, not 10 s"):
        record(tmp_path, Cable(scan()))
    assert not list(tmp_path.iterdir())

    room[0], told = 300, []

    def fill_once_told(seconds):
        room[0] *= not any("room for only 5 minutes more" in text for text in told)
        return True

    cable = Cable(scan(), pause=0.004)
    result = record(tmp_path, cable, None, should_continue=fill_once_told, told=told)
    assert result.recorder.failure == "the disk is full"
    np.testing.assert_array_equal(result.counts, cable.source.readings.counts[: result.raw.n_times])
    assert result.cleaned.n_times == result.raw.n_times // 2 > 0


def test_a_write_that_fails_ends_the_recording_with_the_cause(tmp_path, monkeypatch):
    write = BrainVisionWriter.write

    def until_full(writer, samples):
        if writer.length > 3000:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(writer, samples)

    monkeypatch.setattr(BrainVisionWriter, "write", until_full)
    result = record(tmp_path, Cable(scan(), pause=0.002))
    assert "No space left on device" in result.recorder.failure
    assert "in until_full" in (tmp_path / "a.log").read_text()
    assert result.raw.n_times > 3000
