"""MicroPython's `rp2` module, simulated as far as the trigger interface needs.

It runs no program. It keeps each one as the Pico SDK's assembly text, with its state machine's
settings, and the tests assemble and emulate that.
"""

_INSTRUCTION_MEMORY = 32
_OPERANDS = {"pin": "pin", "x": "x", "osr": "osr", "x_dec": "x--"}

loaded = []
machines = {}


class Program:
    def __init__(self, sideset_init: int) -> None:
        self.sideset_init = sideset_init
        self.lines = [".side_set 1"]
        self.length = 0

    def instruction(self, name: str) -> object:
        def add(*operands: object) -> Program:
            self.lines.append(" ".join([name] + [str(operand) for operand in operands]))
            self.length += 1
            return self

        return add

    def side(self, value: int) -> "Program":
        self.lines[-1] += f" side {value}"
        return self

    def delay(self, cycles: int) -> "Program":
        self.lines[-1] += f" [{cycles}]"
        return self


def asm_pio(*, sideset_init: int) -> object:
    def assemble(function: object) -> Program:
        program = Program(sideset_init)
        names = {name: program.instruction(name) for name in ("jmp", "mov", "pull", "wait")}
        names["label"] = lambda name: program.lines.append(name + ":")
        names["wrap_target"] = lambda: program.lines.append(".wrap_target")
        names.update(_OPERANDS)
        # As on a Pico, the function sees none of its module's own names.
        scope = function.__globals__
        own = scope.copy()
        scope.clear()
        scope.update(names)
        function()
        scope.clear()
        scope.update(own)
        return program

    return assemble


class PIO:
    OUT_LOW, OUT_HIGH = 2, 3

    def __init__(self, number: int) -> None:
        self.number = number

    def remove_program(self) -> None:
        if any(machine.running for machine in machines.values()):
            raise RuntimeError("a state machine would run on in memory that is free")
        loaded.clear()


class StateMachine:
    def __init__(self, number: int) -> None:
        machines[number] = self
        self.running = False

    def init(self, program: Program, **settings: object) -> None:
        if program not in loaded:
            loaded.append(program)
        if sum(each.length for each in loaded) > _INSTRUCTION_MEMORY:
            raise OSError("ENOMEM")
        self.program, self.settings, self.fifo = program, settings, []

    def put(self, word: int) -> None:
        self.fifo.append(word)

    def active(self, value: int) -> None:
        self.running = bool(value)
