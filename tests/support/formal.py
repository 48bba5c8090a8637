"""Proofs by k-induction on Amaranth components, with Yosys and Yices."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

from amaranth import Assert, Assume, Cat, ClockDomain, Const, Cover, Fragment, Module, Signal, Value
from amaranth.back import rtlil
from amaranth.hdl._ast import AnyConst, Assign, SignalSet, Switch
from amaranth.lib import wiring
from amaranth.utils import ceil_log2

from quietbore_gateware.lib.streams import taken
from quietbore_gateware.verilog import signal_ports

SOLVER_SECONDS = 90
TOOL_SECONDS = 600  # the first run of Yosys compiles it
TOOLS = Path(sys.executable).parent


class Proof:
    """Claims about `component`, whose inputs are free but for what is assumed.

    Induction needs claims about its state as well, which `inside`, `word` and `in_state` reach.
    With more than one of `domains`, each clock is a free input too.
    """

    def __init__(self, component, domains=("sync",)):
        self._design, self._locals = elaborate(component)
        self.m = Module()
        self._domains = [ClockDomain(name, reset_less=True) for name in domains]
        self.m.domains += self._domains
        self._inputs = [domain.clk for domain in self._domains]
        self._inputs += [
            port for port, flow in signal_ports(component).values() if flow is wiring.In
        ]

    def claim(self, holds, *, when=True):
        self.m.d.comb += Assert(_implies(when, holds), src_loc_at=1)

    def assume(self, holds, *, when=True):
        self.m.d.comb += Assume(_implies(when, holds), src_loc_at=1)

    def witness(self, happens):
        """Something that must be reachable from power-on, or the claims may be empty."""
        self.m.d.comb += Cover(happens, src_loc_at=1)

    def latch(self, value, *, when=True, domain="sync"):
        """What `value` was at the last clock edge at which `when` held."""
        held = Signal(Value.cast(value).shape())
        with self.m.If(when):
            self.m.d[domain] += held.eq(value)
        return held

    def past(self, value, cycles=1, *, domain="sync"):
        for _ in range(cycles):
            value = self.latch(value, domain=domain)
        return value

    def constant(self, shape):
        """A value that is the solver's to choose, and never changes."""
        value = Signal(shape)
        self.m.d.comb += value.eq(AnyConst(shape))
        return value

    def holds_offer(self, port, *, domain="sync"):
        """The rule of a stream: what was offered and not taken is still on offer."""
        payload = Value.cast(port.payload)
        refused = self.past(port.valid & ~port.ready, domain=domain)
        return ~refused | (port.valid & (payload == self.past(payload, domain=domain)))

    def inside(self, part):
        """The local variables of the `elaborate` method of the component, or of a part of it."""
        return self._locals[id(part)]

    def word(self, storage, address):
        """What a memory holds at `address`."""
        memory = self.inside(storage).instance
        at, content = Signal(ceil_log2(memory._data.depth)), Signal(memory._data.shape)
        self.m.d.comb += at.eq(address)
        memory.read_port(domain="comb", addr=at, data=content, en=Const(1), transparent_for=())
        return content

    def in_state(self, *names):
        driven = self._design.statements["sync"]._lhs_signals()
        (state,) = (each for each in driven if each.name == "fsm_state")
        codes = {}
        while not codes.keys() >= set(names):
            codes[state.decoder(len(codes)).rpartition("/")[0]] = len(codes)
        return state.matches(*(codes[name] for name in names))

    def claim_nothing_wraps(self, *, including=(), but=()):
        """Every assignment to a narrower signal, in the component's own module, keeps its value."""
        unchecked, exempt = SignalSet(map(Value.cast, including)), SignalSet(but)
        for _, guard, assignment in assignments(self._design):
            target, value = assignment.lhs, assignment.rhs
            if len(value) > len(target) and exempt.isdisjoint(target._lhs_signals()):
                kept = Signal(target.shape())
                claim = Assert(_implies(guard, kept == value))
                claim.src_loc = assignment.src_loc
                self.m.d.comb += [kept.eq(value), claim]
                unchecked -= target._lhs_signals()
        assert not unchecked

    def prove(self, *, depth=2, witness_within=20):
        """The claims hold for `depth` steps, and after any `depth` steps in which they held."""
        top = Fragment.get(self.m, None)
        top.add_subfragment(self._design, "dut")
        ports = {f"input_{number}": (port, None) for number, port in enumerate(self._inputs)}
        text, _ = rtlil.convert_fragment(top, ports=ports, name="top")
        assert '"cover"' in text, "a proof needs a witness"
        clocks = "memory_map; clk2fflogic" if len(self._domains) > 1 else "async2sync"
        script = (
            f"read_rtlil top.il; prep -flatten -top top; memory_nordff; memory_map -rom-only; "
            f"{clocks}; opt_clean; dffunmap; write_smt2 top.smt2"
        )
        solver = ["yowasp-yosys-smtbmc", "-s", "yices", "--noprogress", "--unroll"]
        solver += ["--timeout", str(SOLVER_SECONDS)]
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "top.il").write_text(text)
            run_tool("yowasp-yosys", "-q", "-p", script, folder=folder)
            for check in f"-t {depth}", f"-i -t {depth}", f"-c -t {witness_within}":
                run_tool(*solver, *check.split(), "top.smt2", folder=folder)


class Scoreboard:
    """Counts items in and out of a buffer, and follows one, of the solver's choice, through it.

    As it may be any item, all leave once, unchanged and in order. `ahead` is how many are before
    it, while it is `inside`.
    """

    def __init__(self, proof, *, capacity):
        self._proof, shape = proof, range(2 * capacity + 1)
        self.entered, self.exited = Signal(shape), Signal(shape)
        self._chosen = proof.constant(shape)
        self.pending = self.distance(self.exited, self.entered)
        self.ahead = self.distance(self.exited, self._chosen)
        self.inside = self.ahead < self.pending
        self.place = self.distance(self.entered, self._chosen)  # among the items that enter next
        proof.claim(self.pending <= capacity)

    def distance(self, start, end):
        return (end - start)[: len(self.entered)]

    def enter(self, when, item, *, count=1, domain="sync"):
        with self._proof.m.If(when):
            self._proof.m.d[domain] += self.entered.eq(self.entered + count)
        self.item = self._proof.latch(item, when=when & (self.place < count), domain=domain)

    def leave(self, port, *, checked=1, domain="sync"):
        """`port` keeps the stream rule and offers the oldest item, or nothing."""
        proof, payload = self._proof, Value.cast(port.payload).as_unsigned()
        with proof.m.If(taken(port)):
            proof.m.d[domain] += self.exited.eq(self.exited + 1)
        proof.claim(proof.holds_offer(port, domain=domain))
        proof.claim(self.pending != 0, when=port.valid)
        due = port.valid & (self.ahead == 0)
        proof.claim(payload == self.item[: len(payload)], when=due & checked)


def ones(bits):
    return sum(Cat(bits))


def elaborate(component):
    """Its fragment, and the local variables with which each `elaborate` ended, by `id`."""
    variables = {}

    def record(frame, event, _):
        if event == "return" and frame.f_code.co_name == "elaborate":
            variables[id(frame.f_locals["self"])] = SimpleNamespace(**frame.f_locals)

    profiler = sys.getprofile()
    sys.setprofile(record)
    try:
        return Fragment.get(component, None), variables
    finally:
        sys.setprofile(profiler)


def assignments(fragment):
    """Each assignment, after its domain and the condition under which it is made."""

    def walk(domain, guard, statements):
        for statement in statements:
            if isinstance(statement, Assign):
                yield domain, guard, statement
            elif isinstance(statement, Switch):
                unmatched = guard
                for patterns, body, _ in statement.cases:
                    matched = Const(1) if patterns is None else statement.test.matches(*patterns)
                    yield from walk(domain, unmatched & matched, body)
                    unmatched &= ~matched

    for domain, statements in fragment.statements.items():
        yield from walk(domain, Const(1), statements)


def run_tool(tool, *arguments, folder=None, text=""):
    done = subprocess.run(
        [TOOLS / tool, *arguments],
        cwd=folder,
        env=os.environ | {"PATH": os.pathsep.join([str(TOOLS), *os.get_exec_path()])},
        input=text,
        capture_output=True,
        text=True,
        timeout=TOOL_SECONDS,
    )
    if done.returncode:
        raise AssertionError(done.stdout + done.stderr)
    return done.stdout


def _implies(condition, consequence):
    return ~Value.cast(condition).bool() | Value.cast(consequence).bool()
