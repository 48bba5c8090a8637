"""A pipeline's arithmetic as integer terms, for claims that are too hard bit by bit.

A bit-level solver cannot see through a multiplier, but a product with a constant is linear.
"""

from amaranth import Const, Signal, Value
from amaranth.hdl._ast import Concat, Operator, SignalDict, SignalSet, Slice

from support.formal import SOLVER_SECONDS, run_tool


class Integers:
    """Traces values back through `assignments`, as far as the signals in `inputs` or `constant`.

    A register counts as a wire, which is right where all move together and every path from
    `inputs` passes equally many. The second is checked.
    """

    def __init__(self, assignments, *, inputs, constant):
        self._inputs, self._constant = SignalSet(map(Value.cast, inputs)), constant
        self._variables, self._delays, self._drivers = {}, set(), SignalDict()
        for domain, _, assignment in assignments:
            if isinstance(assignment.lhs, Signal):
                self._drivers.setdefault(assignment.lhs, []).append((domain, assignment.rhs))

    def assigned(self, signal):
        """What is assigned to `signal`, before any bits are lost."""
        ((_, value),) = self._drivers[signal]
        self._delays.clear()
        term = self.term(value)
        assert len(self._delays) == 1
        return term

    def term(self, value, delay=0, *, signed=None):
        """`value` as an integer. With `signed`, its bits are read in that way instead."""
        own = value.shape().signed
        signed = own if signed is None else signed
        match value:
            case Operator(operator="s" | "u"):
                return self.term(value.operands[0], delay, signed=signed)
            case Concat():
                parts = [each for each in value.parts if len(each)]
                term = self.term(parts.pop(), delay, signed=signed)
                for part in reversed(parts):
                    term = f"(+ (* {2 ** len(part)} {term}) {self.term(part, delay, signed=False)})"
                return term
            case Signal() if value in self._inputs:
                return self.term(value[:], delay, signed=signed)
            case Slice(value=Signal() as whole) if whole in self._inputs:
                name = f"x{whole.duid}_{value.start}_{value.stop}_{signed}"
                self._variables[name] = _bounds(len(value), signed)
                self._delays.add(delay)
                return name
            case Slice(value=whole):
                term = f"(div {self.term(whole, delay)} {2**value.start})"
                exact = value.stop == len(whole) and signed == whole.shape().signed
            case Signal() if value is self._constant:
                term, exact = "CONSTANT", signed == own
            case Signal():
                ((domain, source),) = self._drivers[value]
                term = self.term(source, delay + (domain != "comb"))
                exact = len(source) <= len(value) and signed == source.shape().signed
            case Const():
                term, exact = _number(value.value), signed == own
            case Operator(operator="+" | "-" | "*"):
                operands = " ".join(self.term(each, delay) for each in value.operands)
                term, exact = f"({value.operator} {operands})", signed == own
            case _:
                raise NotImplementedError(value)
        low = _number(_bounds(len(value), signed)[0])
        return term if exact else f"(+ (mod (- {term} {low}) {2 ** len(value)}) {low})"

    def refuted(self, claim, constants):
        """Those of `constants` for which some input makes `claim`, in SMT-LIB, false."""
        lines = ["(set-logic QF_LIA)"]
        for name, (low, high) in self._variables.items():
            lines += [f"(declare-const {name} Int) (assert (<= {_number(low)} {name} {high}))"]
        for constant in constants:
            instance = claim.replace("CONSTANT", _number(constant))
            lines += [f"(push 1) (assert (not {instance})) (check-sat) (pop 1)"]
        options = "--incremental", f"--timeout={SOLVER_SECONDS}"
        answers = run_tool("yices-smt2", *options, text="\n".join(lines)).split()
        assert set(answers) <= {"sat", "unsat"}, answers
        return [each for each, answer in zip(constants, answers, strict=True) if answer == "sat"]


def _bounds(width, signed):
    low = -(2 ** (width - 1)) if signed else 0
    return low, low + 2**width - 1


def _number(value):
    return str(value) if value >= 0 else f"(- {-value})"
