"""The main loop's clock, counters, watchdog and use of the trigger interface."""

import numpy as np
import pytest

from quietbore.protocol.messages import MessageDecoder, MessageKind
from quietbore.protocol.registers import Oximeter
from quietbore.util.errors import QuietboreError
from quietbore_firmware.clock import SampleClock
from quietbore_sim.rack.mcu import MicroPythonMcu, Moment, start_mcu
from support.heart import ecg_messages, plain_ecg
from support.mcu import START, content, with_finger, writes


@pytest.fixture
def run_script(micropython, tmp_path):
    def run(*lines):
        imports = "import machine, rp2, time\nfrom quietbore_firmware import app, board, watchdog\n"
        (tmp_path / "script.py").write_text(imports + "\n".join(lines))
        return MicroPythonMcu(tmp_path / "script.py")

    return run


def test_now_runs_between_messages_through_the_wrap_and_never_back():
    clock = SampleClock(8000, 32)
    clock.set(2**24 - 9)
    clock.advance(2000)
    assert clock.now() == 7
    clock.advance(4000)  # the next message is 2 ms late
    assert clock.now() == 39
    clock.set(23)
    assert (clock.now(), clock.lost) == (39, 0)
    clock.advance(3000)
    assert (clock.now(), clock.running()) == (47, True)
    clock.advance(2**30 - 1)
    assert not clock.running()


def test_lost_ecg_messages_are_counted_for_each_run(mcu):
    messages = ecg_messages(np.zeros(8000), 32)
    mcu.exchange(START + b"".join(messages[2:50] + messages[57:]) + b"damage" + messages[0])
    assert (content(mcu, "overruns"), content(mcu, "link_errors")) == (9, 1)
    mcu.exchange(START + b"".join(messages[:9]))
    assert (content(mcu, "overruns"), content(mcu, "link_errors")) == (0, 0)


# An empty turn of the loop takes 100 µs, and one with a message `work_us` more.
TIMED_LOOP = """
chip, poll, receive = machine.chip, app.Link.poll, app.Firmware._receive
def timed_poll(self):
    chip.advance(100)
    return poll(self)
def timed_receive(self, kind, index, value, detail):
    chip.advance({work_us})
    receive(self, kind, index, value, detail)
turns = 0
def idle_that_returns_at_once():
    global turns
    turns = (turns + 1) % ({empty_turns} + 1)
    if not turns:
        machine.idle()
app.Link.poll, app.Firmware._receive = timed_poll, timed_receive
board.idle = idle_that_returns_at_once
board.run()
"""


@pytest.mark.parametrize(
    ("work_us", "asleep_us", "empty_turns", "load"),
    [(900, 3000, 0, 250), (900, 0, 30, 250), (3700, 0, 2, 950), (5000, 0, 0, 1000)],
)
def test_load_is_the_share_of_time_spent_working_whether_or_not_idle_sleeps(
    run_script, work_us, asleep_us, empty_turns, load
):
    with run_script(TIMED_LOOP.format(work_us=work_us, empty_turns=empty_turns)) as mcu:
        mcu.play(Moment(asleep_us, message) for message in ecg_messages(np.zeros(20_000), 32))
        assert content(mcu, "load") == pytest.approx(load, abs=1)


def test_the_threshold_method_can_be_chosen(mcu):
    ecg = np.zeros(8000)
    ecg[4000:4160] = -5000
    settings = writes(beat_method=1, beat_threshold=-2000, beat_negative=1)
    replies = MessageDecoder().feed(mcu.exchange(settings + b"".join(ecg_messages(ecg, 32))))
    [beat] = [reply for reply in replies if reply.kind == MessageKind.BEAT]
    assert 4000 <= beat.sample <= 4160


@pytest.mark.parametrize(("kind", "hertz"), [(Oximeter.ANALOG, 100), (Oximeter.NONIN_7, 75)])
def test_the_pulse_wave_is_stamped_with_the_sample_index_during_a_run(mcu, kind, hertz):
    ecg = b"".join(ecg_messages(plain_ecg(8000, 4)[0], 32))
    moments = with_finger(writes(oximeter=kind) + START + ecg)
    sent = mcu.play(moments)
    stamps = [each.sample for each in MessageDecoder().feed(sent) if each.kind == MessageKind.PLETH]
    assert len(stamps) == pytest.approx(4 * hertz, abs=4)  # serial frames must first earn trust
    assert np.ptp(stamps - np.arange(len(stamps)) * 8000 / hertz) <= 32
    with start_mcu(prefer_micropython=False) as cpython:
        assert cpython.play(moments) == sent
    mcu.play([Moment(600_000)])
    assert not mcu.play(moment._replace(link=b"") for moment in moments)


def test_the_trigger_is_disturbed_only_by_a_change_to_its_own_settings(run_script):
    with run_script(
        "board.TriggerInterface.configure = lambda _, *settings: print(settings)",
        "app.Firmware._each_second = lambda _: 1 // 0",
        "board.run()",
    ) as mcu:
        mcu.exchange(writes(optical=1, invert=0, toggle=1, stretch=5, oximeter=2) + START)
        with pytest.raises(QuietboreError) as stop:
            mcu.exchange(b"".join(ecg_messages(np.zeros(8000), 32)))
    calls = [line for line in str(stop.value).splitlines() if line.startswith("(")]
    assert calls == ["(0, 0, 0, 1000)", "(1, 0, 0, 1000)", "(1, 0, 1, 1000)"]


@pytest.mark.parametrize("crashed", [False, True])
def test_ctrl_c_stops_the_watchdog_even_after_a_crash(run_script, crashed):
    with pytest.raises(QuietboreError, match=r"armed 3000\s+flashed"):
        run_script(
            "def ctrl_c(_):",
            "    print('armed', machine.chip.watchdog_ms)",
            "    raise KeyboardInterrupt",
            "sleep_ms, time.sleep_ms = time.sleep_ms, ctrl_c",
            f"app.Firmware.poll = {'lambda _: 1 // 0' if crashed else 'ctrl_c'}",
            "try:",
            "    board.run()",
            "except KeyboardInterrupt:",
            "    sleep_ms(60_000)",
            "    print('flashed', list(range(9)))  # as the REPL does, it needs the heap",
        )


@pytest.mark.parametrize(
    ("chip", "scratch_4", "cause", "expected"),
    [
        ("RP2040", 0x4005801C, "WDT_RESET", 1),
        ("RP2350", 0x400D801C, "WDT_RESET", 1),
        ("RP2040", 0x4005801C, "PWRON_RESET", 0),
        ("RP2040", 0, "WDT_RESET", 0),  # machine.reset(), as after flashing
    ],
)
def test_only_the_watchdogs_own_reset_is_reported(run_script, chip, scratch_4, cause, expected):
    with run_script(
        f"class watchdog_chip: _machine = 'Raspberry Pi Pico with {chip}'",
        "watchdog.implementation = watchdog_chip",
        f"machine.mem32[{scratch_4}] = 0x6AB73121",
        f"machine.chip.reset_cause = machine.{cause}",
        "board.run()",
    ) as mcu:
        assert content(mcu, "watchdog_reset") == expected
