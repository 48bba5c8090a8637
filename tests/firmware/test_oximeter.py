"""The oximeter's formats, timing and states, against what was played to it."""

import numpy as np
import pytest

from quietbore.protocol import Register
from quietbore.protocol.messages import Message, MessageDecoder, MessageKind
from quietbore.protocol.registers import Oximeter as Format
from quietbore.protocol.registers import OximeterState as State
from quietbore_firmware import oximeter, ppg
from quietbore_firmware.oximeter import NO_VALUE, Oximeter
from quietbore_sim.rack.mcu import Moment, start_mcu
from quietbore_sim.rack.oximeter import OximeterSignal, encode_frame, encode_line
from support.finger import pulse_wave

RATE = 3000  # a frame lasts 40 samples
PLETH, SPO2, PULSE_RATE = MessageKind.PLETH, MessageKind.SPO2, MessageKind.PULSE_RATE
FRAMED = [Format.NONIN_2, Format.NONIN_7]
WITH_WAVE = [Format.ANALOG, *FRAMED]
ALL = [*WITH_WAVE, Format.NONIN_TEXT]


class Bench:
    def __init__(self, kind):
        self.sent = []
        self.meter = Oximeter(kind, RATE, lambda *fields: self.sent.append(Message(*fields)))

    def read(self, data, now=0):
        for at in range(0, len(data), 64):
            part = data[at : at + 64]
            self.meter.feed_serial(bytearray(part.ljust(64)), len(part), now % 2**24)
        return self

    def play(self, signal, seconds, every=30, first=0):
        for now in range(every, seconds * RATE + 1, every):
            self.read(signal.serial(now - every, now), first + now)
            self.meter.feed_analog(*signal.analog(now), (first + now) % 2**24)
            if now % RATE < every:
                self.meter.tick((first + now) % 2**24)
        return self

    def of(self, kind):
        """Indices, values and details."""
        return np.array([m[1:] for m in self.sent if m.kind == kind], int).reshape(-1, 3).T


def test_the_constants_are_the_protocols():
    for name, value in {**Format.__members__, **State.__members__}.items():
        assert getattr(oximeter, name) == value
    assert (oximeter.PLETH, oximeter.SPO2, oximeter.PULSE_RATE) == (PLETH, SPO2, PULSE_RATE)
    assert ppg.PULSE_PEAK == MessageKind.PULSE_PEAK


@pytest.mark.parametrize(
    ("kind", "packet", "pleth"),
    [
        (Format.NONIN_2, "01814001c3 0180400dce 0180406021" + "01804000c1" * 22, 0x40),
        (Format.NONIN_7, "81123401c8 8012340dd3 8012346026" + "80123400c6" * 22, 0x1234),
    ],
)
def test_a_packet_worked_out_from_the_format(kind, packet, pleth):
    packet = bytes.fromhex(packet)
    assert b"".join(encode_frame(kind, n, pleth, 96, 141) for n in range(25)) == packet
    bench = Bench(kind).read(packet * 2)
    assert [set(bench.of(each)[1]) for each in (PLETH, SPO2, PULSE_RATE)] == [{pleth}, {96}, {141}]
    assert (bench.meter.state, bench.meter.errors) == (State.GOOD, 0)


def test_lines_among_a_header_marks_and_damage():
    text = (
        b"NONIN 7500FO SESSION\r\nSPO2= 98 HR= 61\r\n12:00:01 SPO2=100 HR=102*\r\n"
        b"SPO2= 9 HR= 61\r\nSPO2= 98 HR= 611\r\nSPO2=9 8 HR= 61\r\nSPO2= 9SPO2=097 HR=060 F\r\n"
        b"SPO2=--- HR=---\r\n"
    )
    bench = Bench(Format.NONIN_TEXT).read(text)
    assert bench.of(SPO2)[1].tolist() == [98, 100, 97, NO_VALUE]
    assert bench.of(PULSE_RATE)[1].tolist() == [61, 102, 60, NO_VALUE]
    assert (bench.meter.state, bench.meter.errors) == (State.SENSOR_OFF, 4)


@pytest.mark.parametrize("kind", ALL)
def test_no_value_or_peak_passes_while_the_sensor_is_off(kind):
    wave, peaks = pulse_wave(RATE, 24)
    signal = OximeterSignal(kind, wave, RATE, spo2=93, off=[range(9 * RATE, 14 * RATE)])
    bench = Bench(kind).play(signal, 24)
    for each in (SPO2, PULSE_RATE, PLETH)[: 3 if kind in WITH_WAVE else 2]:
        indices, values, states = bench.of(each)
        off = (indices > 9.01 * RATE) & (indices < 13.99 * RATE)
        assert set(values[off]) | {values[indices < 14 * RATE][-1]} == {NO_VALUE}
        assert set(states[off]) <= {State.SENSOR_OFF}
        assert values[-1] != NO_VALUE
    assert set(bench.of(SPO2)[1]) == {93, NO_VALUE}
    assert bench.of(PULSE_RATE)[1][-1] == pytest.approx(67, abs=5)
    assert (bench.meter.state, bench.meter.errors) == (State.GOOD, 0)
    if kind in WITH_WAVE:
        visible = peaks[(peaks < 9) | (peaks > 14)]
        assert bench.of(MessageKind.PULSE_PEAK)[0] / RATE == pytest.approx(visible, abs=0.015)


@pytest.mark.parametrize(
    ("status", "state", "pleth", "spo2"),
    [
        (0x06, State.GOOD, 9, 95),
        (0x20, State.POOR, 9, 95),
        (0x10, State.POOR, 9, NO_VALUE),
        (0x08, State.SENSOR_OFF, NO_VALUE, NO_VALUE),
        (0x40, State.SENSOR_OFF, NO_VALUE, NO_VALUE),
    ],
)
def test_each_status_bit(status, state, pleth, spo2):
    frames = (encode_frame(Format.NONIN_7, n, 9, 95, 70, status) for n in range(50))
    bench = Bench(Format.NONIN_7).read(b"".join(frames))
    assert (bench.meter.state, *set(bench.of(PLETH)[1])) == (state, pleth)
    assert set(bench.of(SPO2)[1]) == {spo2}
    for _ in range(3):
        bench.meter.tick(0)
    assert (bench.meter.state, bench.of(SPO2)[1][-1]) == (State.SILENT, NO_VALUE)


def test_a_calibration_voltage_with_no_pulse_is_not_a_saturation():
    noise = np.random.default_rng(0).normal(0.3, 0.02, 60 * RATE)
    bench = Bench(Format.ANALOG).play(OximeterSignal(Format.ANALOG, noise, RATE, spo2=100), 60)
    assert set(bench.of(SPO2)[1]) == {NO_VALUE}
    assert not bench.of(MessageKind.PULSE_PEAK).size


@pytest.mark.parametrize("every", [3, 100, 301, 1500])
def test_frames_read_in_bunches_get_their_own_times_across_the_wrap(every):
    ramp, first = np.arange(8 * RATE) / (8 * RATE), 2**24 - 4 * RATE
    bench = Bench(Format.NONIN_7)
    bench.play(OximeterSignal(Format.NONIN_7, ramp, RATE), 8, every, first)
    indices, values, _ = bench.of(PLETH)
    sent_at = (values / 65535 - 0.1) / 0.6 * 8 * RATE
    errors = ((indices - first) % 2**24 - sent_at)[sent_at > RATE]
    assert len(errors) > 500
    assert np.abs(errors).max() <= 0.014 * RATE


def test_lines_read_together_are_a_second_apart():
    bench = Bench(Format.NONIN_TEXT).read(encode_line(97, 60) * 3, 10 * RATE)
    assert bench.of(SPO2)[0] / RATE == pytest.approx([8, 9, 10], abs=0.002)


@pytest.mark.parametrize("kind", FRAMED)
def test_any_damage_is_counted_and_outlived(kind):
    rng = np.random.default_rng(kind)
    wave = (np.arange(125) + 3) * (1 if kind is Format.NONIN_2 else 301)
    stream = b"".join(encode_frame(kind, n, int(v), 96, 141) for n, v in enumerate(wave))
    unnoticed = invented = 0
    for _ in range(400):
        at, cut, added = rng.integers(130, 250), *rng.choice([0, 1, 1, 2, 7, 33], 2)
        damaged = stream[:at] + rng.bytes(added) + stream[at + cut :]
        bench = Bench(kind).read(damaged)
        pleth = bench.of(PLETH)[1].tolist()
        after = wave[(at + cut) // 5 + 7 :].tolist()
        assert pleth[-len(after) :] == after
        assert (set(bench.of(SPO2)[1]), set(bench.of(PULSE_RATE)[1])) == ({96}, {141})
        unnoticed += damaged != stream and not bench.meter.errors
        invented += len(set(pleth) - set(wave))
    assert max(unnoticed, invented) <= 4  # a checksum of 8 bits passes 1 damaged frame in 256


@pytest.mark.parametrize("pleth", [0x8000, 0x817F, 0x8080, 0x7F69, 0xFFFF, 0])
@pytest.mark.parametrize("skip", range(1, 5))
def test_a_flat_wave_read_out_of_step_is_never_taken_for_a_sensor_that_is_on(pleth, skip):
    frames = (encode_frame(Format.NONIN_7, n, pleth, 127, 511, 0x18) for n in range(3, 100))
    bench = Bench(Format.NONIN_7).read(b"".join(frames)[skip:])
    assert {message[2:] for message in bench.sent} == {(NO_VALUE, State.SENSOR_OFF)}


@pytest.mark.parametrize("kind", [*FRAMED, Format.NONIN_TEXT])
def test_noise_and_the_other_formats_give_nothing(kind):
    wave = pulse_wave(RATE, 10)[0]
    others = (OximeterSignal(other, wave, RATE) for other in ALL if other != kind)
    data = b"".join(signal.serial(0, 10 * RATE) for signal in others)
    bench = Bench(kind).read(data + np.random.default_rng(1).bytes(50_000))
    assert (bench.sent, bench.meter.state) == ([], State.SILENT)


@pytest.mark.parametrize("kind", ALL)
def test_micropython_sends_the_same(micropython, kind):
    wave = pulse_wave(RATE, 12)[0] + np.random.default_rng(2).normal(0, 0.01, 12 * RATE)
    signal = OximeterSignal(kind, wave, RATE, pulse_rate=67, off=[range(6 * RATE, 7 * RATE)])
    settings = {Register.MCU_SAMPLE_RATE: RATE, Register.MCU_ECG_STEP: 30}
    setup = [
        Message(MessageKind.WRITE, register.address, value)
        for register, value in (settings | {Register.MCU_OXIMETER: kind}).items()
    ]
    moments = [Moment(link=m.encode()) for m in (*setup, Message(MessageKind.START, 0))]
    for now in range(29, 12 * RATE, 30):
        ecg = Message(MessageKind.ECG, now).encode()
        moments.append(Moment(10_000, ecg, signal.serial(now - 29, now + 1), *signal.analog(now)))
    sent = []
    for real in True, False:
        with start_mcu(real) as mcu:
            messages = MessageDecoder().feed(mcu.play(moments))
        sent.append([m for m in messages if m.kind >= MessageKind.PULSE_PEAK])
    assert sent[0] == sent[1]
    assert 97 in {m.value for m in sent[0] if m.kind == SPO2}
    assert sum(m.kind == MessageKind.PULSE_PEAK for m in sent[0]) >= 10 * (kind in WITH_WAVE)
