"""Queues, merges and arbiters lose, repeat and reorder nothing."""

import pytest
from amaranth import Cat, Mux

from quietbore_gateware.lib.streams import Queue, taken
from quietbore_gateware.link.layouts import ControlFrame
from quietbore_gateware.link.merge import Merge
from quietbore_gateware.memory.port import Arbiter
from support.formal import Proof, Scoreboard, ones


def describe_ring(proof, fifo, *, size, level):
    """Ties a FIFO's pointers to its level. Returns a function for its nth oldest word."""
    produce, consume = fifo.produce, fifo.consume

    def address(offset):
        return Mux(consume + offset < size, consume + offset, consume + offset - size)

    proof.claim((consume < size) & (level <= size) & (produce == address(level)))
    return lambda offset: proof.word(fifo.storage, address(offset))


@pytest.mark.parametrize("depth", [2, 16, 17, 64])
def test_queue(depth):
    queue = Queue(8, depth)
    proof = Proof(queue)
    scoreboard = Scoreboard(proof, capacity=depth)
    scoreboard.enter(taken(queue.i), queue.i.payload)
    scoreboard.leave(queue.o)
    proof.claim(queue.level == scoreboard.pending)
    proof.claim(
        queue.o.valid,
        when=(scoreboard.pending != 0) & proof.past(~queue.o.valid & queue.level.any()),
    )
    proof.claim(queue.i.ready, when=scoreboard.pending < depth - 1)

    # In block RAM, the word on offer has already left the ring.
    buffered = depth > 16
    fetched = queue.o.valid & buffered
    fifo = proof.inside(proof.inside(queue).queue)
    level = fifo.inner_level if buffered else queue.level
    stored = describe_ring(proof, fifo, size=depth - buffered, level=level)
    in_ring = scoreboard.inside & (scoreboard.ahead >= fetched)
    proof.claim(stored(scoreboard.ahead - fetched) == scoreboard.item, when=in_ring)
    proof.witness(
        taken(queue.o) & (scoreboard.ahead == 0) & (scoreboard.pending == 2) & scoreboard.item.any()
    )
    proof.prove()


def pass_one_at_a_time(proof, sources, sink):
    """`sink` offers whatever was taken from `sources`, of which the lowest-numbered goes first."""
    takes = [taken(source) for source in sources]
    proof.claim(ones(takes) <= 1)
    item = 0
    for number, source in enumerate(sources):
        proof.claim(~Cat(each.valid for each in sources[:number]).any(), when=takes[number])
        item = Mux(takes[number], source.payload.as_value(), item)
    scoreboard = Scoreboard(proof, capacity=1)
    scoreboard.enter(Cat(takes).any(), item)
    scoreboard.leave(sink)
    proof.claim(scoreboard.pending == sink.valid)
    proof.witness(taken(sink) & proof.past(takes[-1], 2) & (scoreboard.ahead == 0))


def test_merge():
    merge = Merge(ControlFrame, 3)
    proof = Proof(merge)
    pass_one_at_a_time(proof, merge.i, merge.o)
    asked = Cat(source.valid for source in merge.i).any()
    proof.claim(merge.o.valid, when=proof.past(asked & ~merge.o.valid))
    proof.prove()


def test_arbiter():
    arbiter = Arbiter(4)
    proof = Proof(arbiter)
    requests = [client.request for client in arbiter.clients]
    request, response = arbiter.memory.request, arbiter.memory.response
    pass_one_at_a_time(proof, requests, request)

    # The memory answers reads in order, so the nth answer belongs to whoever made the nth read.
    readers = Cat(taken(each) & ~each.payload.write for each in requests)
    scoreboard = Scoreboard(proof, capacity=16)
    scoreboard.enter(readers.any(), readers)
    proof.assume(scoreboard.pending != 0, when=response.valid)
    with proof.m.If(response.valid):
        proof.m.d.sync += scoreboard.exited.eq(scoreboard.exited + 1)
    answered = Cat(client.response.valid for client in arbiter.clients)
    due = proof.past(response.valid & (scoreboard.ahead == 0))
    proof.claim(ones(answered) == proof.past(response.valid))
    proof.claim(answered == proof.past(scoreboard.item), when=due)
    for client in arbiter.clients:
        proof.claim(client.response.payload == proof.past(response.payload))

    queue = proof.inside(arbiter).readers
    stored = describe_ring(
        proof, proof.inside(proof.inside(queue).queue), size=16, level=queue.level
    )
    proof.claim(queue.level == scoreboard.pending)
    proof.claim(scoreboard.item == 1 << stored(scoreboard.ahead), when=scoreboard.inside)
    proof.witness(due & answered[-1] & (scoreboard.pending == 2))
    proof.prove()
