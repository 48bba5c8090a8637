"""The frame decoder and the assembler, on streams built with nothing but `struct`."""

import re
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

from quietbore.core.events import Event, Kind
from quietbore.protocol import Flag, Register, frames, messages
from quietbore.protocol.decoder import FrameDecoder
from quietbore.rack.assembler import Assembler

CHANNELS = 3


def frame(kind, index, payload, version=1):
    checked = b"\xa7\x51" + struct.pack("<BBHI", version, kind, len(payload), index) + payload
    return checked + struct.pack("<I", zlib.crc32(checked))


def sample_frames(indices, seed=0):
    counts = np.random.default_rng(seed).integers(-(2**23), 2**23, (len(indices), CHANNELS, 2))
    counts[0, 0] = -(2**23), 2**23 - 1
    packed = (b"".join(int(n).to_bytes(3, "little", signed=True) for n in c.flat) for c in counts)
    return counts, [frame(1, i, row + b"\x01") for i, row in zip(indices, packed, strict=True)]


def decode(data, rng):
    decoder, cuts = FrameDecoder(CHANNELS), sorted(rng.integers(0, len(data), 150))
    parts = [decoder.feed(data[a:b]) for a, b in zip([0, *cuts], [*cuts, None], strict=True)]
    return decoder, [np.concatenate([part[field] for part in parts]) for field in range(3)]


@pytest.mark.parametrize("seed", range(20))
def test_damage_costs_only_the_frames_that_it_touches(seed):
    rng = np.random.default_rng(seed)
    counts, encoded = sample_frames(range(100), seed)
    hit = rng.choice(99, 25, replace=False)
    for number in hit:
        data, at = encoded[number], rng.integers(1, len(encoded[number]) - 1)
        encoded[number] = [
            data[:at] + bytes([data[at] ^ 1 << rng.integers(8)]) + data[at + 1 :],
            data[:at],
            data[at:],
            data[:at] + b"\xa7\x51\x01\x01\x00\x05" + rng.bytes(9) + data[at:],
        ][rng.integers(4)]

    decoder, (indices, raw, corrected) = decode(b"".join(encoded), rng)
    kept = np.setdiff1d(range(100), hit)
    np.testing.assert_array_equal(indices, kept)
    np.testing.assert_array_equal(np.stack([raw, corrected], axis=2), counts[kept])
    assert decoder.damaged_bytes == sum(len(encoded[number]) for number in hit)


def test_noise_gives_no_frames_and_is_not_buffered():
    rng, decoder = np.random.default_rng(0), FrameDecoder(CHANNELS)
    noise = rng.choice([0xA7, 0x51, 0, 1, 19], 200_000).astype(np.uint8).tobytes()
    decoded = decoder.feed(noise)
    assert not len(decoded.indices) and not decoded.controls
    assert decoder.damaged_bytes > len(noise) - 1600


def test_another_version_is_told_from_damage():
    decoder = FrameDecoder()
    assert not decoder.feed(frame(3, 0, bytes(8), version=2)).controls
    assert (decoder.other_version, decoder.damaged_bytes) == (2, 0)


def test_gaps_are_filled_and_flagged_and_repeats_dropped():
    counts, encoded = sample_frames([0, 1, 4, 4, 2, 5, 8])
    decoder, assembler = FrameDecoder(CHANNELS), Assembler(CHANNELS, 0.5)
    block = assembler.assemble([decoder.feed(b"".join(encoded[:6])), decoder.feed(encoded[6])])
    np.testing.assert_array_equal(block.raw, counts[[0, 1, 1, 1, 2, 5, 5, 5, 6], :, 0] / 2)
    assert np.flatnonzero(block.flags == Flag.MISSING).tolist() == [2, 3, 6, 7]
    assert assembler.missing == 4


def test_indices_go_on_past_32_bits():
    assembler = Assembler(CHANNELS, 1)
    assembler.next_index = 2**32 - 2
    beat = b"\x12" + (2**24 - 90).to_bytes(3, "little") + (80).to_bytes(3, "little") + b"\x09"
    data = b"".join(sample_frames([2**32 - 2, 2**32 - 1, 0, 1])[1])
    data += frame(2, 1, struct.pack("<BBBxI", 3, 0, 0, 7)) + frame(5, 1, beat)
    data += frame(4, 1, struct.pack("<BBBxI", 0x61, 0, 0, 4000))
    block = assembler.assemble([FrameDecoder(CHANNELS).feed(data)])
    assert (block.stop, assembler.missing) == (2**32 + 2, 0)
    assert block.events == (
        Event(Kind.STIMULUS, 2**32 + 1, 2**32 + 1, 7),
        Event(Kind.BEAT, 2**32 - 90, 2**32 - 10, 9),
    )
    assert assembler.status == {Register.PERIOD: 4000}


def test_the_protocol_page_lists_what_the_code_defines():
    page = (Path(__file__).parents[3] / "docs/reference/protocol.md").read_text(encoding="utf-8")
    rows = {tuple(row) for row in re.findall(r"^\| (\w+) \| `(\w+)` \|", page, re.MULTILINE)}
    tables = frames.FrameKind, frames.EventCode, frames.Result, Flag, messages.MessageKind
    expected = {(str(int(member)), member.name) for table in tables for member in table}
    assert rows == expected | {(f"0x{each.address:02X}", each.name) for each in Register}
    for each in Register:
        limits = f"{each.low} to {each.high} | {each.default}" if each.writable else "|"
        assert f"`{each.name}` | {each.access.value} | {limits} | {each.meaning} |" in page


@pytest.mark.parametrize("seed", range(10))
def test_fuzzed_streams_give_true_time_and_no_invented_sample(seed):
    rng = np.random.default_rng(seed)
    counts, encoded = sample_frames(range(400), seed)
    for at in rng.integers(0, 400, 60):  # valid frames with senseless content
        kind, length = rng.choice([0, 2, 3, 4, 5, 99]), rng.choice([0, 8, 8, 8, 9])
        payload = rng.bytes(length).replace(b"\x05", b"\x06")  # 5 would declare the ADCs faulty
        encoded[at] += frame(kind, at, payload)
    data = b"".join(encoded)
    for _ in range(25):
        at, length = rng.integers(100, len(data) - 1000), rng.choice([1, 3, 40, 700])
        data = [
            data[:at] + data[at + length :],
            data[: at + length] + data[at:],
            data[:at] + rng.bytes(length) + data[at:],
            data[:at] + b"\xa7\x51" * length + data[at:],
        ][rng.integers(4)]

    decoder, assembler = FrameDecoder(CHANNELS), Assembler(CHANNELS, 1.0)
    assembler.max_fill, cuts = 10, sorted(rng.integers(0, len(data), 12))
    parts = [[decoder.feed(data[a:b])] for a, b in zip([0, *cuts], [*cuts, None], strict=True)]
    stop = intact = 0
    for block in map(assembler.assemble, parts + [[]] * 25):
        assert block.start >= stop
        arrived = np.flatnonzero(block.flags & Flag.MISSING == 0)
        np.testing.assert_array_equal(block.raw[arrived], counts[block.start + arrived, :, 0])
        stop, intact = block.stop, intact + len(arrived)
    assert (stop, intact + assembler.missing) == (400, 400)
    assert intact > 200
