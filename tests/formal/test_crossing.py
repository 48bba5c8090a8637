"""The clock crossing loses, repeats and reorders nothing, whenever either clock ticks."""

from itertools import pairwise

from amaranth import Cat

from quietbore_gateware.lib.streams import AsyncQueue, taken
from quietbore_gateware.link.host_link import CROSSING_DEPTH
from support.formal import Proof, Scoreboard, ones


def from_gray(code):
    return Cat(code[bit:].xor() for bit in range(len(code)))


def test_crossing():
    crossing = AsyncQueue(8, CROSSING_DEPTH, "writer", "reader")
    proof = Proof(crossing, domains=["writer", "reader"])
    scoreboard = Scoreboard(proof, capacity=CROSSING_DEPTH)
    scoreboard.enter(taken(crossing.i), crossing.i.payload, domain="writer")
    scoreboard.leave(crossing.o, domain="reader")

    fifo = proof.inside(proof.inside(crossing).queue)
    produced, consumed = fifo.produce_w_bin, fifo.consume_r_bin
    bits = len(produced)
    proof.claim((produced == scoreboard.entered[:bits]) & (consumed == scoreboard.exited[:bits]))
    slot = (consumed + scoreboard.ahead)[: bits - 1]
    proof.claim(proof.word(fifo.storage, slot) == scoreboard.item, when=scoreboard.inside)
    proof.claim(proof.word(fifo.storage, consumed) == crossing.o.payload, when=crossing.o.valid)

    # What crosses changes a bit at a time, so a late flip-flop sees the old value or the new.
    for count, code, domain in (
        (produced, fifo.produce_w_gry, "writer"),
        (consumed, fifo.consume_r_gry, "reader"),
    ):
        proof.claim(from_gray(code) == count)
        proof.claim(ones(code ^ proof.past(code, domain=domain)) <= 1)

    # Each side's view of the other's pointer only ever lags.
    arriving = [from_gray(flop) for flop in proof.inside(fifo.produce_cdc).flops]
    returning = [from_gray(flop) for flop in proof.inside(fifo.consume_cdc).flops]
    pointers = [produced, *arriving, consumed, *returning]
    lags = [(produced - pointer)[:bits] for pointer in pointers]
    for newer, older in pairwise([*lags, CROSSING_DEPTH]):
        proof.claim(newer <= older)

    # At power-on the reader is held in reset, which ends before a pointer can reach it.
    resetting = proof.inside(fifo.rst_cdc).flops
    proof.claim(resetting[1] & (arriving[0] == 0), when=resetting[0])
    proof.claim((arriving[1] == 0) & (Cat(consumed, returning) == 0), when=resetting[1])
    proof.witness(
        taken(crossing.o)
        & (scoreboard.exited == 1)
        & (scoreboard.ahead == 0)
        & scoreboard.item.any()
    )
    proof.prove(depth=3)
