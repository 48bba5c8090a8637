"""A rack that plays what the virtual rack once sent, and so costs next to nothing while it runs."""

import multiprocessing
import select
import socket
import time
import zlib
from dataclasses import dataclass

import numpy as np

from quietbore.config.gradient import GradientSettings
from quietbore.config.rack import RackSettings
from quietbore.core.events import Marker
from quietbore.core.layout import find_layout
from quietbore.io import rda_format
from quietbore.protocol import frames
from quietbore.protocol.decoder import FrameDecoder
from quietbore.protocol.frames import FrameKind, encode_frame
from quietbore.protocol.messages import Message, MessageKind
from quietbore.rack.acquisition import Acquisition, RackInfo
from quietbore.rack.connection import Connection
from quietbore_sim.rack.mcu import start_mcu
from quietbore_sim.rack.modelled import ModelledCore
from quietbore_sim.rack.rack import DirectPort, VirtualRack
from quietbore_sim.rack.sources import ScanSource
from quietbore_sim.scan import Run, simulate_scan

RATE = 8000
PACKETS = 1000  # a second in real time, as USB would gather them
STEP = 2000  # samples that are sent together otherwise
LEAD_SECONDS = 4  # by which a tape that is not paced may run ahead of the cleaned file


def new_rack(channels, rate):
    return VirtualRack(rate=rate, inputs=channels, core=ModelledCore(), mcu=start_mcu(False))


@dataclass
class Tape:
    rate: int
    triggers: list
    names: tuple
    counts: np.ndarray
    frames: np.ndarray  # a row of bytes for each sample
    controls: list  # the other frames, each with the sample that it follows

    @classmethod
    def of(cls, channels, seconds, rate=RATE, loops=0):
        """A scan with a TR of 2 s, from 6 s after the start until 2 s before the end."""
        runs = [Run(6, seconds // 2 - 4, tr=2.0, slices=32)]
        scan = simulate_scan(
            seconds=seconds,
            rate=rate,
            channels=channels - loops,
            loops=loops,
            runs=runs,
            realistic=True,
            rack=True,
        )
        source, rack = ScanSource(scan), new_rack(channels, rate)
        connection = Connection(DirectPort(rack))
        info = RackInfo.prepare(connection, RackSettings())
        Acquisition(connection, info, find_layout(rate, source.names), GradientSettings())
        size = frames.frame_length(frames.samples_length(channels))
        rows, controls, at = bytearray(), [], 0
        for start in range(0, source.length, STEP):
            rack.acquire(source.read(start, start + STEP))
            data, at = DirectPort(rack).read(0), 0
            while at < len(data):
                _, _, kind, length, index = frames.HEADER.unpack_from(data, at)
                if kind == FrameKind.SAMPLES:
                    rows += data[at : at + size]
                else:
                    controls.append(
                        _timed(FrameDecoder().feed(data[at : at + 22]).controls[0], index)
                    )
                at += frames.frame_length(length)
        rows = np.frombuffer(rows, np.uint8).reshape(-1, size)
        return cls(
            rate,
            scan.triggers.tolist(),
            source.names,
            source.readings.counts,
            rows,
            sorted(controls),
        )

    def packets(self, count, length):
        """The bytes of `length` samples, `count` at a time. The tape is a loop."""
        for origin in range(0, length, len(self.frames)):
            controls = list(reversed(self.controls))
            for start in range(0, min(len(self.frames), length - origin), count):
                parts = []
                while controls and controls[-1][0] < start + count:
                    parts.append(_moved(controls.pop(), origin))
                rows = self.frames[start : start + count]
                yield b"".join(
                    [*parts, (_renumbered(rows, origin + start) if origin else rows).data]
                )


def _timed(control, index):
    """A message from the microcontroller comes when it is known, and not at a step's end."""
    if control.kind == FrameKind.MCU:
        message = Message.from_body(control.payload)
        if message.kind in (MessageKind.BEAT, MessageKind.BEAT_WITHDRAWN):
            index = message.sample + message.value
    return index, control.kind, control.payload


def _moved(control, origin):
    index, kind, payload = control
    if kind == FrameKind.MCU and (message := Message.from_body(payload)).kind > MessageKind.STATUS:
        payload = message._replace(sample=message.sample + origin).body()
    return encode_frame(kind, index + origin, payload)


def _renumbered(rows, first):
    rows = rows.copy()
    rows[:, 6:10] = np.arange(first, first + len(rows), dtype="<u4")[:, None].view(np.uint8)
    rows[:, -4:] = np.fromiter(map(zlib.crc32, rows[:, :-4]), "<u4")[:, None].view(np.uint8)
    return rows


class TapeRack:
    """Serves a tape from another process, in real time or as fast as `cleaned` grows."""

    def __init__(self, tape, seconds, *, paced=False, cleaned=None, packet=None):
        self.tape, self.playing, self.packet = tape, False, packet or tape.rate // PACKETS
        self._length, self._paced, self._cleaned = seconds * tape.rate, paced, cleaned
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = "socket://{}:{}".format(*self._listener.getsockname())
        self._pipe, self._theirs = multiprocessing.Pipe()
        self._process = multiprocessing.get_context("fork").Process(target=self._serve, daemon=True)
        self._process.start()
        self.pid = self._process.pid

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._process.kill()
        self._process.join()
        self._listener.close()

    def play(self):
        self.playing = True
        self._pipe.send(None)

    def sent_times(self):
        """For each sample, the time just before its bytes were sent."""
        return np.repeat(self._pipe.recv(), self.packet)

    def _serve(self):
        host, rack = self._listener.accept()[0], new_rack(len(self.tape.names), self.tape.rate)
        host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        def answer(patience):
            if select.select([host], [], [], patience)[0]:
                rack.command(host.recv(4096))
                host.sendall(DirectPort(rack).read(0))

        while not self._theirs.poll():
            answer(0.001)
        count, began, times = self.packet if self._paced else STEP, time.perf_counter(), []
        for number, packet in enumerate(self.tape.packets(count, self._length), start=1):
            seconds = number * count / self.tape.rate
            answer(max(began + seconds - time.perf_counter(), 0) if self._paced else 0)
            while not self._paced and seconds > self._cleaned_seconds() + LEAD_SECONDS:
                answer(0.02)
            times.append(time.perf_counter())
            host.sendall(packet)
        if self._paced:
            answer(5)  # the host stops the rack before it asks for the times
            self._theirs.send(times)
        while True:
            answer(1)

    def _cleaned_seconds(self):
        return self._cleaned.stat().st_size / (4 * len(self.tape.names) * 500)


class TapeRecorder(TapeRack):
    """Serves the tape's raw samples in real time, as BrainVision Recorder would."""

    def _serve(self):
        host, tape, size = self._listener.accept()[0], self.tape, self.packet
        host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        host.sendall(rda_format.encode_start(tape.names, tape.rate, frames.MICROVOLTS_PER_COUNT))
        blocks = []
        for number, start in enumerate(range(0, self._length, size)):
            rows = [at - start for at in tape.triggers if 0 <= at - start < size]
            markers = [Marker("Response", "R128", row) for row in rows]
            blocks.append(rda_format.encode_data(number, tape.counts[start:][:size], markers))
        while not self._theirs.poll(1):
            host.sendall(rda_format.message(rda_format.KEEP_ALIVE))
        began, times = time.perf_counter(), []
        for number, block in enumerate(blocks, start=1):
            time.sleep(max(began + number * size / tape.rate - time.perf_counter(), 0))
            times.append(time.perf_counter())
            host.sendall(block)
        self._theirs.send(times)
        time.sleep(60)
