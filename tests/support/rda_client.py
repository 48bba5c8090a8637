"""An RDA client that shares no code with the product, and a simulated amplifier on a thread."""

import contextlib
import struct
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np


@contextlib.contextmanager
def serving(amplifier):
    closing = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        served = pool.submit(amplifier.serve, closing)
        try:
            yield amplifier
        finally:
            closing.set()
        served.result()


def messages(link):
    """The type and body of each, until the stop message."""
    with link.makefile("rb") as stream:
        while (header := struct.unpack("<16xII", stream.read(24)))[1] != 3:
            yield header[1], stream.read(header[0] - 24)


def blocks_of(messages):
    """All that they hold. A marker is its sample, type and description."""
    (kind, start), *blocks = messages
    assert [kind, *{kind for kind, _ in blocks}] == [1, 4]
    channels, interval = struct.unpack_from("<Id", start)
    got = SimpleNamespace(rate=1e6 / interval, numbers=[], sizes=[], markers=[])
    got.resolutions, samples = np.frombuffer(start, "<f8", channels, 12), []
    got.names = start[12 + 8 * channels :].decode().split("\0")[:-1]
    for _, body in blocks:
        number, count, marked = struct.unpack_from("<III", body)
        samples.append(np.frombuffer(body, "<f4", count * channels, 12).reshape(count, channels))
        at = 12 + 4 * count * channels
        for _ in range(marked):
            size, position = struct.unpack_from("<II", body, at)
            assert position < count
            texts = body[at + 16 : at + size].decode().split("\0")[:2]
            got.markers.append((sum(got.sizes) + position, *texts))
            at += size
        got.numbers.append(number)
        got.sizes.append(count)
    got.samples = np.vstack(samples)
    return got
