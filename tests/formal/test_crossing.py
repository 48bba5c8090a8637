"""The clock crossing loses, repeats and reorders nothing, whenever either clock ticks."""

from itertools import pairwise

from amaranth import Cat

from quietbore_gateware.lib.streams import taken
from quietbore_gateware.link.host_link import CROSSING_DEPTH, Crossing
from support.formal import Ledger, Proof, ones


def from_gray(code):
    return Cat(code[bit:].xor() for bit in range(len(code)))


def test_crossing():
    crossing = Crossing(8, CROSSING_DEPTH, "writer", "reader")
    proof = Proof(crossing, domains=["writer", "reader"])
    ledger = Ledger(proof, capacity=CROSSING_DEPTH)
    ledger.enter(taken(crossing.i), crossing.i.payload, domain="writer")
    ledger.leave(crossing.o, domain="reader")

    fifo = proof.inside(proof.inside(crossing).queue)
    produced, consumed = fifo.produce_w_bin, fifo.consume_r_bin
    bits = len(produced)
    proof.claim((produced == ledger.entered[:bits]) & (consumed == ledger.left[:bits]))
    slot = (consumed + ledger.ahead)[: bits - 1]
    proof.claim(proof.word(fifo.storage, slot) == ledger.item, when=ledger.inside)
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
    proof.witness(taken(crossing.o) & (ledger.left == 1) & (ledger.ahead == 0) & ledger.item.any())
    proof.prove(depth=3)
