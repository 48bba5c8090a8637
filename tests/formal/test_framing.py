"""The serializer sends each byte once, and the framer sends or drops whole frames."""

import pytest
from amaranth import Cat, Const, Mux, Signal

from quietbore.protocol import frames, messages
from quietbore.protocol.frames import FrameKind
from quietbore_gateware.lib.streams import taken
from quietbore_gateware.link.bytes import HOST_CRC, MCU_CRC, Serializer
from quietbore_gateware.link.framer import Framer
from support.formal import Proof, Scoreboard, ones


def follow_bytes(proof, serializer, *, crc_bytes):
    """The bytes of each chunk leave in order, and `crc_bytes` more after a last one."""
    chunks, out, inside = serializer.i, serializer.o, proof.inside(serializer)
    offered, held, sending_crc, crc_byte = (
        chunks.payload,
        inside.chunk,
        inside.sending_crc,
        inside.crc_byte,
    )
    max_bytes = len(offered.data) // 8
    scoreboard = Scoreboard(proof, capacity=max_bytes + crc_bytes)
    scoreboard.enter(
        taken(chunks),
        Cat(offered.data.word_select(scoreboard.place, 8), scoreboard.place < offered.length),
        count=offered.length + offered.last * crc_bytes,
    )
    byte, is_data = scoreboard.item[:8], scoreboard.item[8]
    scoreboard.leave(out, checked=is_data)
    proof.claim(out.valid == (scoreboard.pending != 0))
    proof.claim(chunks.ready, when=scoreboard.pending == 0)

    to_send = Mux(held.length == 0, 0, held.length + held.last * crc_bytes)
    proof.claim(scoreboard.pending == Mux(sending_crc, crc_bytes - crc_byte, to_send))
    proof.claim(Mux(sending_crc, held.length == 0, crc_byte == 0) & (held.length <= max_bytes))
    proof.claim(is_data == (scoreboard.ahead < held.length), when=scoreboard.inside)
    proof.claim(
        held.data.word_select(scoreboard.ahead, 8) == byte, when=scoreboard.inside & is_data
    )
    return scoreboard


@pytest.mark.parametrize(
    ("max_bytes", "algorithm"),
    [(frames.HEADER.size, HOST_CRC), (len(messages.SYNC) + messages.BODY_LENGTH, MCU_CRC)],
    ids=["host", "mcu"],
)
def test_serializer(max_bytes, algorithm):
    serializer = Serializer(max_bytes=max_bytes, algorithm=algorithm)
    proof, length = Proof(serializer), serializer.i.payload.length
    proof.assume((length >= 1) & (length <= max_bytes), when=serializer.i.valid)
    scoreboard = follow_bytes(proof, serializer, crc_bytes=algorithm.crc_width // 8)
    proof.witness(proof.past(proof.inside(serializer).sending_crc) & (scoreboard.pending == 0))
    proof.prove()


def test_framer():
    framer = Framer()
    proof = Proof(framer)
    inside = proof.inside(framer)
    samples, flags, control = framer.samples, framer.flags, framer.control
    for source in samples, flags, control:
        proof.assume(proof.holds_offer(source))
    channels = proof.constant(framer.channels.shape())
    proof.assume((framer.channels == channels) & (channels <= frames.MAX_CHANNELS))
    proof.assume(control.payload.kind != FrameKind.SAMPLES)
    proof.assume(proof.past(1, 2), when=samples.valid | control.valid)  # not at the very start

    chunks = inside.serializer.i
    follow_bytes(proof, inside.serializer, crc_bytes=frames.CRC.size)

    # A frame opens with a header or a drop, and closes when its body or its flags are taken.
    is_open, kept, is_control, sampled = (Signal() for _ in range(4))
    heading = proof.in_state("header")
    opens = heading & (taken(chunks) | ~chunks.valid)
    with proof.m.If(opens):
        proof.m.d.sync += [is_open.eq(1), kept.eq(chunks.valid), is_control.eq(inside.is_control)]
    with proof.m.If(taken(samples) & samples.payload.last):
        proof.m.d.sync += sampled.eq(1)
    with proof.m.If(taken(control) | taken(flags)):
        proof.m.d.sync += [is_open.eq(0), sampled.eq(0)]

    def sends(data, *, last):
        chunk = chunks.payload
        return (chunk.data == data) & (chunk.length == len(data) // 8) & (chunk.last == last)

    # Within a kept frame, chunks and inputs pair off. Within a dropped one, nothing is sent.
    parts = [
        (control, is_control, control.payload.body.as_value(), 1),
        (samples, ~is_control & ~sampled, Cat(samples.payload.raw, samples.payload.corrected), 0),
        (flags, ~is_control & sampled, flags.payload, 1),
    ]
    for source, expected, data, last in parts:
        proof.claim(is_open & expected, when=taken(source))
        proof.claim(taken(chunks) & sends(data, last=last), when=taken(source) & kept)
        proof.claim(source.ready, when=is_open & expected & ~kept)
    takes = ones(taken(source) for source, *_ in parts)
    proof.claim(taken(chunks) == ((opens & chunks.valid) | (kept & takes)))

    # The header and the choice to keep date from the cycle in which the frame was first seen.
    idle = proof.in_state("idle")
    kind = proof.latch(Mux(control.valid, control.payload.kind, FrameKind.SAMPLES), when=idle)
    index = proof.latch(Mux(control.valid, control.payload.index, framer.index), when=idle)
    room = proof.latch(proof.past(framer.room), when=idle)
    of_samples = kind == FrameKind.SAMPLES
    length = Mux(of_samples, frames.samples_length(channels), frames.CONTROL_BODY.size)
    sync = Const(int.from_bytes(frames.SYNC, "little"), 16)
    header = Cat(sync, Const(frames.VERSION, 8), kind, (length + Const(0, 16))[:16], index)
    proof.claim(sends(header, last=0), when=heading)
    still_offered = (
        control.valid & (control.payload.kind == kind) & (control.payload.index == index)
    )
    proof.claim(Mux(of_samples, samples.valid, still_offered), when=heading)
    proof.claim(framer.dropped == (opens & ~chunks.valid & (kind != FrameKind.STATUS)))

    # A kept frame fits behind all that the serializer can hold. With room to spare, none is lost.
    reserve = Mux(of_samples | (kind == FrameKind.STATUS), frames.RESERVE, 0)
    needed = frames.frame_length(length) + reserve
    proof.claim(room >= needed + frames.HEADER.size + frames.CRC.size, when=heading & chunks.valid)
    plenty = sum(
        map(frames.frame_length, [frames.samples_length(channels), frames.CONTROL_BODY.size])
    )
    proof.claim(room < plenty + reserve, when=heading & ~chunks.valid)

    proof.claim(is_open == proof.in_state("control", "samples", "flags"))
    proof.claim(control.valid, when=proof.in_state("control"))
    proof.claim(is_open | heading | idle)
    proof.claim(sampled == proof.in_state("flags"))
    proof.claim((kept == inside.keep) & (is_control == proof.in_state("control")), when=is_open)
    proof.claim(inside.is_control == ~of_samples, when=heading)
    proof.witness(taken(control) & kept)
    proof.witness(taken(flags) & ~kept)
    proof.prove(depth=3)
