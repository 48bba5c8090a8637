"""Whatever bytes come, the decoder gives what was sent or names the fault."""

import struct

import numpy as np
import pytest

from quietbore.io import rda_format
from quietbore.io.rda_format import MalformedMessage
from support.amplifier import GUID, data, message, start

NAMES = "Cz", "Réf", "ECG"
COUNTS = np.arange(-9, 9).reshape(6, 3)
MARKERS = [(0, "Response/R128"), (5, "Comment/µ")]
STREAM = message(10000) + start(NAMES) + data(7, COUNTS, MARKERS) + data(8, COUNTS, dtype="<i2")


def decoded(pieces):
    splitter, found = rda_format.MessageSplitter(), []
    for piece in pieces:
        splitter.feed(piece)
        while taken := splitter.take():
            kind, body = taken
            if kind == rda_format.START:
                found.append(rda_format.decode_start(body))
            elif kind in (rda_format.DATA, rda_format.DATA_16):
                found.append(rda_format.decode_data(body, len(NAMES), kind))
    return found


@pytest.mark.parametrize("size", [1, 7, 24, len(STREAM)])
def test_messages_are_read_however_they_are_cut(size):
    begun, floats, integers = decoded(STREAM[at : at + size] for at in range(0, len(STREAM), size))
    assert (begun.names, begun.rate, begun.resolutions.tolist()) == (NAMES, 1000, [0.5] * 3)
    assert (floats.number, integers.number) == (7, 8)
    assert floats.samples.tolist() == integers.samples.tolist() == COUNTS.tolist()
    assert [(m.position, f"{m.kind}/{m.description}") for m in floats.markers] == MARKERS


@pytest.mark.parametrize(
    ("sent", "cause"),
    [
        (b"HTTP/1.1 400", "does not speak RDA"),
        (GUID + struct.pack("<II", 2**32 - 1, 4), "size of 4294967295"),
        (GUID + struct.pack("<II", 3, 4), "size of 3"),
        (message(1, struct.pack("<Id", 2**31, 200)), "2147483648 channels"),
        (start(NAMES, rate=np.nan), "nan µs"),
        (start(NAMES, step=np.inf), "resolution"),
        (message(4, struct.pack("<III", 0, 2**31, 0)), "2147483648 samples"),
        (message(4, struct.pack("<III4I", 0, 0, 1, 0, 0, 0, 0)), "marker claims a size of 0"),
        (data(0, np.zeros((6, 4))), "more than 6 samples of 3 channels"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_malformed_message_is_named(sent, cause):
    with pytest.raises(MalformedMessage, match=cause):
        decoded([sent])


def test_fuzz():
    rng, refused = np.random.default_rng(0), 0
    words = [b"\0" * 4, b"\xff" * 4, b"\xff\xff\xff\x7f", b"\0\0\0\x80", b"\1\0\0\0", b""]
    for _ in range(20_000):
        damaged = bytearray(STREAM)
        for at in rng.integers(len(STREAM), size=rng.integers(1, 4)):
            word = words[rng.integers(len(words))] if rng.random() < 0.5 else rng.bytes(1)
            damaged[at : at + (len(word) or 3)] = word
        try:
            found = decoded([damaged])
        except MalformedMessage:
            refused += 1
            continue
        for each in found:
            if isinstance(each, rda_format.Start):
                assert len(each.names) == len(each.resolutions) and 0 <= each.rate <= 1e6
                assert np.isfinite(each.resolutions).all()
            else:
                assert each.samples.shape[1] == 3 and each.samples.size < len(STREAM)
    assert 2000 < refused < 18_000
