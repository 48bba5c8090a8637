"""The port behind which the template lives, and ways to share and read it."""

from typing import Any

from amaranth import Array, Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from quietbore_gateware.lib.streams import Queue, taken

ADDRESS_BITS = 23
WORD_BITS = 32

Request = data.StructLayout({"write": 1, "address": ADDRESS_BITS, "data": WORD_BITS})

# Requests take effect in order, and may stall for any time. Each read gets one response, in order
# and after any delay. Responses cannot stall: a reader asks only for what it has room for.
MemoryPort = wiring.Signature(
    {
        "request": Out(stream.Signature(Request)),
        "response": In(stream.Signature(WORD_BITS, always_ready=True)),
    }
)


class Arbiter(wiring.Component):
    """Shares one memory port. The lowest-numbered client that asks goes first.

    Adds a cycle each way, and moves a word a cycle while the memory answers within 14.

    Parameters
    ----------
    clients : int
        How many share the memory.

    Members
    -------
    clients : In(MemoryPort).array(clients)
        Requests wait for lower-numbered clients, and while 16 reads are unanswered.
    memory : Out(MemoryPort)
        The shared memory.
    """

    def __init__(self, clients: int) -> None:
        super().__init__({"clients": In(MemoryPort).array(clients), "memory": Out(MemoryPort)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.readers = readers = Queue(range(len(self.clients)), 16)
        request, response = self.memory.request, self.memory.response

        with m.If(request.ready):
            m.d.sync += request.valid.eq(0)
        with m.If((request.ready | ~request.valid) & readers.i.ready):
            for number, client in enumerate(self.clients):
                with (m.Elif if number else m.If)(client.request.valid):
                    m.d.sync += [request.valid.eq(1), request.payload.eq(client.request.payload)]
                    m.d.comb += [
                        client.request.ready.eq(1),
                        readers.i.valid.eq(~client.request.payload.write),
                        readers.i.payload.eq(number),
                    ]

        word = Signal(WORD_BITS, reset_less=True)
        m.d.sync += word.eq(response.payload)
        m.d.comb += readers.o.ready.eq(response.valid)
        for client in self.clients:
            m.d.comb += client.response.payload.eq(word)
            m.d.sync += client.response.valid.eq(0)
        with m.If(taken(readers.o)):
            m.d.sync += Array(each.response.valid for each in self.clients)[readers.o.payload].eq(1)
        return m


class RowReader(wiring.Component):
    """On `start`, fetches `count` consecutive words as fast as the memory allows.

    It has room for a whole row, so reads go out as one burst however slowly `o` is drained.
    Drain one row before starting the next.

    Parameters
    ----------
    max_words : int
        The longest row.

    Members
    -------
    start : In(1)
        Pulse to fetch a row. The first request follows a cycle later.
    address : In(ADDRESS_BITS)
        The row's first word, read with `start`.
    count : In(range(max_words + 1))
        Its length, at least 1, read with `start`.
    memory : Out(MemoryPort)
        Only reads.
    o : Out(stream of 32 bits)
        The row's words, in order.
    """

    def __init__(self, max_words: int) -> None:
        self._max_words = max_words
        super().__init__(
            {
                "start": In(1),
                "address": In(ADDRESS_BITS),
                "count": In(range(max_words + 1)),
                "memory": Out(MemoryPort),
                "o": Out(stream.Signature(WORD_BITS)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.row = row = Queue(WORD_BITS, self._max_words)
        request, words_left = self.memory.request, Signal.like(self.count)

        with m.If(self.start):
            m.d.sync += [
                request.valid.eq(1),
                request.payload.address.eq(self.address),
                words_left.eq(self.count),
            ]
        with m.Elif(taken(request)):
            m.d.sync += [
                request.valid.eq(words_left != 1),
                request.payload.address.eq(request.payload.address + 1),
                words_left.eq(words_left - 1),
            ]

        m.d.comb += [
            row.i.valid.eq(self.memory.response.valid),
            row.i.payload.eq(self.memory.response.payload),
        ]
        wiring.connect(m, row.o, wiring.flipped(self.o))
        return m
