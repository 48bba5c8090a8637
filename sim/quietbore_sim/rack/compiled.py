"""The Amaranth core itself, cycle by cycle."""

import ctypes
from ctypes import POINTER, c_char_p, c_int, c_int64, c_uint32, c_void_p
from pathlib import Path

import numpy as np

import quietbore.protocol
import quietbore_gateware
from quietbore.protocol import Register
from quietbore_sim.hdl.verilate import verilate
from quietbore_sim.rack.core import NO_READINGS, FpgaCore, Readings, Sent

_RUN_ARGUMENTS = [c_void_p] * 3 + [c_int64] * 2 + [c_char_p, c_int64] * 2 + [c_int64]
_PROTOTYPES = {
    "rack_open": (c_void_p, []),
    "rack_close": (None, [c_void_p]),
    "rack_break_memory": (None, [c_void_p, c_uint32, c_uint32]),
    "rack_flip_memory": (None, [c_void_p, c_uint32, c_uint32]),
    "rack_setting": (c_uint32, [c_void_p, c_int]),
    "rack_report": (None, [c_void_p, c_int, c_uint32]),
    "rack_run": (c_int64, _RUN_ARGUMENTS),
    "rack_sent": (c_void_p, [c_void_p, c_int, POINTER(c_int64)]),
}


def compiled_library() -> Path:
    """The core as a shared library. Its cache key is the source, as elaborating takes seconds."""

    def generate() -> dict[str, str]:
        from quietbore_gateware.verilog import to_verilog
        from quietbore_sim.rack.wrapper import RegisteredCore, ports_header

        verilog = to_verilog(RegisteredCore(), "core", with_reset=False)
        return {"core.v": verilog, "ports.h": ports_header()}

    sources = [Path(__file__).with_name("wrapper.py")]
    for package in quietbore_gateware, quietbore.protocol:
        sources += sorted(Path(package.__path__[0]).rglob("*.py"))
    return verilate(
        "core",
        Path(__file__).with_name("harness.cpp"),
        generate,
        depends_on=map(Path.read_bytes, sources),
        options=[
            *("-CFLAGS", "-fPIC -fno-semantic-interposition -std=c++17", "-LDFLAGS", "-shared"),
            *("-MAKEFLAGS", "OPT_FAST=-O1 OPT_GLOBAL=-O0"),
        ],
    )


class CompiledCore(FpgaCore):
    description = "the Amaranth design, compiled by Verilator"

    def __init__(self) -> None:
        self._library = ctypes.CDLL(str(compiled_library()))
        for name, prototype in _PROTOTYPES.items():
            function = getattr(self._library, name)
            function.restype, function.argtypes = prototype
        self._rack = self._library.rack_open()

    def setting(self, register: Register) -> int:
        return self._library.rack_setting(self._rack, register.address)

    def report(self, register: Register, value: int) -> None:
        self._library.rack_report(self._rack, register.address, value)

    def break_memory(self, *, address_lines: int = 0, data_lines: int = 0) -> None:
        """Hold the lines in these masks low."""
        self._library.rack_break_memory(self._rack, address_lines, data_lines)

    def flip_memory(self, address: int, bits: int) -> None:
        """Invert these bits of one word, as a cell that leaks would."""
        self._library.rack_flip_memory(self._rack, address, bits)

    def run(
        self,
        readings: Readings = NO_READINGS,
        *,
        from_host: bytes = b"",
        from_mcu: bytes = b"",
        room: int | None = None,
    ) -> Sent:
        counts = np.ascontiguousarray(readings.counts, np.int32)
        marks = np.ascontiguousarray(readings.marks)
        taken = self._library.rack_run(
            *(self._rack, counts.ctypes.data, marks.ctypes.data, *counts.shape),
            *(from_host, len(from_host), from_mcu, len(from_mcu), -1 if room is None else room),
        )
        if taken != counts.size:
            raise RuntimeError(f"the core stopped after {taken} of {counts.size} readings")
        return Sent(self._sent(to_mcu=False), self._sent(to_mcu=True))

    def close(self) -> None:
        self._library.rack_close(self._rack)
        self._rack = None

    def _sent(self, *, to_mcu: bool) -> bytes:
        length = c_int64()
        address = self._library.rack_sent(self._rack, to_mcu, ctypes.byref(length))
        return ctypes.string_at(address, length.value) if length.value else b""
