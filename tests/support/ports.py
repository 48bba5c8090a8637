"""The far ends of streams and memory ports, for cocotb. One loop steps them all."""

import random
from collections import deque

from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge


class Source:
    """Offers what is in `queue`, and pauses between items with probability `stall`."""

    def __init__(self, dut, name, stall=0.0):
        self.valid, self.ready = dut[f"{name}__valid"], dut[f"{name}__ready"]
        self.payload = dut[f"{name}__payload"]
        self.queue, self.stall, self.times = deque(), stall, []
        self.valid.value = self.offering = False

    def step(self, cycle):
        if self.offering:
            if not self.ready.value:
                return
            self.queue.popleft()
            self.times.append(cycle)
        offering = bool(self.queue) and random.random() >= self.stall
        if offering:
            self.payload.value = self.queue[0]
        if offering != self.offering:
            self.valid.value = self.offering = offering


class Sink:
    """Collects `items`, stalls with probability `stall`, and checks that an offer is held."""

    def __init__(self, dut, name, stall=0.0):
        self.valid, self.ready = dut[f"{name}__valid"], dut[f"{name}__ready"]
        self.payload = dut[f"{name}__payload"]
        self.items, self.times, self.stall, self.refused = [], [], stall, None
        self.ready.value = self.willing = True

    def step(self, cycle):
        offer = int(self.payload.value) if self.valid.value else None
        assert self.refused in (None, offer), "an offer changed before it was taken"
        self.refused = None if self.willing else offer
        if offer is not None and self.willing:
            self.items.append(offer)
            self.times.append(cycle)
        if (willing := random.random() >= self.stall) != self.willing:
            self.ready.value = self.willing = willing


class Memory:
    """Answers each read after 1 to `latency` cycles. Words never written hold rubbish."""

    def __init__(self, dut, size, stall=0.0, latency=1):
        self.requests = Sink(dut, "memory__request", stall)
        self.valid, self.payload = dut.memory__response__valid, dut.memory__response__payload
        self.words = [random.getrandbits(32) for _ in range(size)]
        self.latency, self.answers = latency, deque()
        self.valid.value = self.answering = False

    def step(self, cycle):
        self.requests.step(cycle)
        if self.requests.items:
            request = self.requests.items.pop()
            address = request >> 1 & (1 << 23) - 1
            if request & 1:
                self.words[address] = request >> 24
            else:
                self.answers.append((cycle + random.randrange(self.latency), self.words[address]))
        answering = bool(self.answers) and self.answers[0][0] <= cycle
        if answering:
            self.payload.value = self.answers.popleft()[1]
        if answering != self.answering:
            self.valid.value = self.answering = answering


class Stepper:
    """Clocks a design and steps its `peers` on each edge."""

    def __init__(self, dut, period_ns=10):
        self.dut, self.peers, self.cycle = dut, [], 0
        self._edge = RisingEdge(dut.clk)
        Clock(dut.clk, period_ns, "ns", impl="gpi").start(start_high=False)

    def add(self, peer):
        self.peers.append(peer)
        return peer

    async def reset(self):
        self.dut.rst.value = 1
        await ClockCycles(self.dut.clk, 2)
        self.dut.rst.value = 0

    async def run(self, cycles):
        for _ in range(cycles):
            await self._edge
            self.cycle += 1
            for peer in self.peers:
                peer.step(self.cycle)

    async def until(self, done, limit=500_000):
        deadline = self.cycle + limit
        while not done():
            assert self.cycle < deadline, "the design stalled"
            await self.run(1)
