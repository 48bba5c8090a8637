"""A stand-in for BrainVision Recorder, which shares no code with the product's RDA."""

import contextlib
import functools
import socket
import struct
import threading
import time

import numpy as np
from scipy import signal

from quietbore_sim.scan import Run, simulate_scan

GUID = bytes.fromhex("8E45584396C9864CAF4A98BBF6C91450")
RATE, BLOCK, STEP = 1000, 20, 0.5
NO_PULSE = {"pulse": {"method": "none"}}


@functools.cache
def scan(seconds=16, rate=RATE, channels=4, **options):
    return simulate_scan(
        seconds=seconds, rate=rate, channels=channels, runs=[Run(1)], pulse=False, **options
    )


def error(cleaned, truth, rate=500):
    """In microvolts rms, over the last seconds of a scan and within the band that is kept."""
    truth = signal.resample_poly(truth.clean, rate, round(truth.rate), axis=0)
    band = signal.butter(4, [1, 70], "band", fs=rate, output="sos")
    wrong = (cleaned - truth[: len(cleaned)])[-4 * rate : -round(1.2 * rate), :-1]
    return signal.sosfiltfilt(band, wrong, axis=0).std()


def message(kind, body=b""):
    return GUID + struct.pack("<II", 24 + len(body), kind) + body


def start(names, rate=RATE, step=STEP):
    numbers = struct.pack(f"<Id{len(names)}d", len(names), 1e6 / rate, *[step] * len(names))
    return message(1, numbers + b"".join(name.encode("cp1252") + b"\0" for name in names))


def data(number, counts, markers=(), dtype="<f4"):
    """`markers` are pairs of a row and "type/description"."""
    body = struct.pack("<III", number % 2**32, len(counts), len(markers))
    body += counts.astype(dtype).tobytes()
    for row, text in markers:
        words = text.replace("/", "\0", 1).encode("cp1252") + b"\0"
        body += struct.pack("<IIIi", 16 + len(words), row, 1, -1) + words
    return message(4 if dtype == "<f4" else 2, body)


def blocks(counts, markers=(), first=0, dtype="<f4"):
    return [
        data(first + at // BLOCK, counts[at : at + BLOCK], within(markers, at, BLOCK), dtype)
        for at in range(0, len(counts), BLOCK)
    ]


def within(markers, first, count):
    return [(at - first, text) for at, text in markers if first <= at < first + count]


@contextlib.contextmanager
def recorder(*connections, absent=0.0):
    """Its address. Each connection gets a list of messages, in which a number is a pause."""

    def serve():
        time.sleep(absent)
        server.listen()
        for items in connections:
            client = open_clients.enter_context(server.accept()[0])
            with contextlib.suppress(OSError):  # a test may end before its messages do
                for item in items:
                    client.sendall(item) if isinstance(item, bytes) else time.sleep(item)
            if items is not connections[-1]:
                client.close()

    with socket.socket() as server, contextlib.ExitStack() as open_clients:
        server.bind(("127.0.0.1", 0))
        threading.Thread(target=serve, daemon=True).start()
        yield f"rda://127.0.0.1:{server.getsockname()[1]}"


def counts_of(microvolts):
    return np.rint(microvolts / STEP)
