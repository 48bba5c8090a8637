"""main.py under MicroPython, reached only through its UART."""

from itertools import pairwise

import numpy as np
import pytest

from quietbore.heartbeat.ecg import event_from_message
from quietbore.protocol import VERSION, Flag, Register
from quietbore.protocol.frames import Result
from quietbore.protocol.messages import Message, MessageDecoder, MessageKind
from quietbore.protocol.registers import Access, ecg_step
from quietbore.util.errors import QuietboreError
from quietbore_sim.rack import mcu as mcu_module
from quietbore_sim.rack.mcu import MicroPythonMcu, start_mcu
from support.heart import beat_times, detect, ecg_messages, plain_ecg, simulated_ecg, unmatched

START = Message(MessageKind.START, 0).encode()


def read(address, tag=0):
    return Message(MessageKind.READ, address, 0, tag).encode()


def write(address, value, tag=0):
    return Message(MessageKind.WRITE, address, value, tag).encode()


def start(rate):
    step = write(Register.MCU_ECG_STEP.address, ecg_step(rate))
    return write(Register.MCU_SAMPLE_RATE.address, rate) + step + START


def ask(mcu, data):
    decoder = MessageDecoder()
    replies = decoder.feed(mcu.exchange(data))
    assert decoder.errors == 0
    return replies


def events_of(replies, near=0):
    return tuple(event for reply in replies if (event := event_from_message(reply, near)))


def test_registers_start_as_the_map_says(mcu):
    for tag, register in enumerate(each for each in Register if each.on_mcu):
        value = VERSION if register is Register.MCU_VERSION else register.default
        expected = Message(MessageKind.ACK, register.address, value, tag)
        assert ask(mcu, read(register.address, tag)) == [expected]


def test_writes_are_acknowledged_with_a_result_and_the_content(mcu):
    rate = Register.MCU_SAMPLE_RATE.address
    for address, value, result, content in [
        (rate, 65535, Result.OK, 65535),
        (rate, 99, Result.OUT_OF_RANGE, 65535),
        (rate, -1, Result.OUT_OF_RANGE, 65535),
        (Register.MCU_ECG_STEP.address, 1, Result.OK, 1),
        (Register.MCU_VERSION.address, 9, Result.READ_ONLY, VERSION),
        (Register.MCU_LINK_ERRORS.address, 9, Result.READ_ONLY, 0),
        (0xFF, 9, Result.UNKNOWN, 0),
    ]:
        expected = Message(MessageKind.ACK, address + 256 * result, content, 200)
        assert ask(mcu, write(address, value, 200)) == [expected]
    assert ask(mcu, read(0xFF)) == [Message(MessageKind.ACK, 0xFF + 256 * Result.UNKNOWN)]


def test_status_comes_once_a_second_of_ecg(mcu):
    replies = ask(mcu, b"".join(ecg_messages(np.zeros(5 * 8000), 32)))
    status = [each for each in Register if each.on_mcu and each.access is Access.STATUS]
    expected = [(MessageKind.STATUS, register.address) for register in status]
    assert [reply[:2] for reply in replies] == 5 * expected


@pytest.mark.parametrize("rate", [500, 5000, 8000])
def test_beats_are_true_and_the_same_as_the_hosts(mcu, rate):
    ecg, beats = simulated_ecg(rate)
    ecg = ecg - 360_000
    flags = np.zeros(len(ecg), np.uint8)
    flags[-2 * rate :] = Flag.STOPPED
    events = events_of(ask(mcu, start(rate) + b"".join(ecg_messages(ecg, ecg_step(rate), flags))))
    assert events == detect(ecg, rate, flags)
    found = beat_times(events, rate)
    assert not unmatched(found, beats)
    assert not unmatched(beats[(beats > 0.2) & (beats < 27.8)], found)


@pytest.mark.parametrize("seconds_to_wrap", [1.0, 5.45, 5.6])
def test_the_index_may_wrap(mcu, seconds_to_wrap):
    ecg, _ = plain_ecg(8000, 12, heights={6: 0.25})
    first = 2**24 - round(seconds_to_wrap * 250) * 32
    replies = ask(mcu, b"".join(ecg_messages(ecg, 32, first_index=first)))
    found = [(event.index - first, event.known - first) for event in events_of(replies, first)]
    assert len(found) >= 14
    assert found == [(event.index, event.known) for event in detect(ecg, 8000)]


def test_start_forgets_the_last_recording(mcu):
    ecg, _ = plain_ecg(8000, 6)
    ask(mcu, b"".join(ecg_messages(10 * ecg, 32)))
    events = events_of(ask(mcu, START + b"".join(ecg_messages(ecg, 32))))
    assert events and events == detect(ecg, 8000)


def test_damage_costs_only_the_damaged_message_and_is_counted(mcu):
    errors = Register.MCU_LINK_ERRORS.address
    intact = read(errors, tag=0xB5)
    flipped = [(int.from_bytes(intact) ^ 1 << bit).to_bytes(11) for bit in range(88)]
    cut_short = [intact[:length] for length in range(1, 11)]
    for count, damaged in enumerate(flipped + cut_short, start=1):
        assert ask(mcu, damaged + intact) == [Message(MessageKind.ACK, errors, count, 0xB5)]


def damaged_stream(ecg):
    rng = np.random.default_rng(0)
    messages = ecg_messages(ecg, 32)
    for at in rng.choice(len(messages), 40, replace=False):
        messages[at] = messages[at][: rng.integers(11)] + rng.bytes(rng.integers(30))
    return b"".join(messages)


def test_beats_survive_a_damaged_link(mcu):
    ecg, beats = plain_ecg(8000)
    found = beat_times(events_of(ask(mcu, damaged_stream(ecg))), 8000)
    assert found == pytest.approx(beats, abs=0.006)


def test_cpython_sends_the_same_bytes_however_the_input_is_cut(mcu):
    rng = np.random.default_rng(2)
    noise_bursts = rng.normal(0, 1, 80_000) * np.repeat(10 ** rng.uniform(0, 4.5, 100), 800)
    data = damaged_stream(np.concatenate([plain_ecg(8000)[0], noise_bursts]))
    data += read(0x80) * 20_000  # far more in each direction than a pipe holds
    cuts = [0, *np.sort(rng.integers(len(data), size=300)), len(data)]
    with start_mcu(prefer_micropython=False) as cpython:
        pieces = [cpython.exchange(data[first:stop]) for first, stop in pairwise(cuts)]
    assert len(b"".join(pieces)) > 220_000
    assert mcu.exchange(data) == b"".join(pieces)


def test_a_crash_is_reported_with_its_traceback(micropython, tmp_path):
    script = tmp_path / "crash.py"
    script.write_text(
        "from quietbore_firmware import board, registers\n"
        "registers.Registers.write = lambda self, address, value: 1 // 0\n"
        "board.run()\n"
    )
    with MicroPythonMcu(script) as mcu:
        for _ in range(2):
            with pytest.raises(QuietboreError, match=r"(?s)app\.py.*ZeroDivision.*watchdog"):
                mcu.exchange(write(0x81, 500))


def test_the_fallback_says_why_it_is_used(monkeypatch):
    monkeypatch.setattr(mcu_module, "has_micropython", lambda: False)
    assert start_mcu().description == "CPython (no MicroPython build is installed)"
