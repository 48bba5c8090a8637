"""Programming the ULX3S with openFPGALoader, without harm to a bootloader in its flash."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from quietbore.util.errors import QuietboreError
from quietbore_boards import udev
from quietbore_boards.products import BITSTREAM
from quietbore_boards.tools import find_programmer, run_programmer

# The ULX3S's DFU bootloader takes the first 2 MB, and starts the design that follows them.
AFTER_BOOTLOADER = 0x200000

_START_BYTES = 4096  # ample for a bitstream's padding, comments and first commands
# The preamble, VERIFY_ID with its code, and LSC_PROG_CNTRL0 with the control register.
_HEADER = re.compile(rb"\xff\xbd\xb3.{0,64}?\xe2\0\0\0.{4}.{0,16}?\x22\0\0\0(.{4})", re.DOTALL)
_MULTIBOOT = 1 << 20  # of that register, as Project Trellis writes it

_NOT_STARTING = {
    "linux": "it needs libftdi1 and libusb: install libftdi1-2 (Debian, Ubuntu) or libftdi "
    "(Fedora, Arch)",
    "darwin": "it needs libftdi and libusb: run brew install openfpgaloader",
    "win32": "it needs the DLLs of libftdi and libusb: install MSYS2's "
    "mingw-w64-ucrt-x86_64-openFPGALoader, and put its folder on PATH",
}
# What openFPGALoader prints, and what to do about it.
_ADVICE = {
    "block protection is set": "that part of its flash is write-protected, as for a bootloader. "
    "Pass --bootloader keep to write after the first 2 MB, --bootloader erase to lift the "
    "protection and write over them, or --sram to leave the flash alone",
    "flash overflow": "the design does not fit in its flash there; pass --sram, or "
    "--bootloader erase",
    "mismatch between target's idcode": "the build is for another size of FPGA; build again "
    "with the other --board",
    "device not found": "no ULX3S was found; plug in its US1 socket, with a cable that has data "
    "wires",
    "unable to open ftdi device": "the ULX3S could not be opened. Close any program that uses its "
    f"serial port; on Windows, give it the WinUSB driver; {udev.ADVICE}",
}


def is_bootloader(start: bytes) -> bool:
    """Whether the start of a flash holds an ECP5 bitstream that goes on to load another."""
    header = _HEADER.search(start)
    return bool(header and int.from_bytes(header[1], "big") & _MULTIBOOT)


class FpgaProgrammer:
    """Making one checks that openFPGALoader starts, and touches no device."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._command = find_programmer("openFPGALoader")
        trial = subprocess.run(
            [*self._command, "-V"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if trial.returncode:
            # Windows names no missing DLL: it only gives a status.
            cause = " ".join(trial.stderr.split())[-300:] or f"status {trial.returncode:#x}"
            advice = _NOT_STARTING.get(sys.platform, "install libftdi1 and libusb")
            raise QuietboreError(f"openFPGALoader does not start ({cause}); {advice}")

    def load_sram(self) -> None:
        self._program("--write-sram")

    def write_flash(self, bootloader: str | None) -> None:
        """`bootloader` is "keep" or "erase". With neither, a flash that has one is refused."""
        # Protection alone is no guard: some flash chips get none, and old loaders lift it unasked.
        if bootloader is None and self.has_bootloader():
            raise QuietboreError(
                "the FPGA was not programmed: its flash starts with a bootloader. Pass "
                "--bootloader keep to write after it, --bootloader erase to write over it, "
                "or --sram to leave the flash alone"
            )
        options = {"keep": ["--offset", str(AFTER_BOOTLOADER)], "erase": ["--unprotect-flash"]}
        self._program("--write-flash", "--verify", *(options[bootloader] if bootloader else []))

    def has_bootloader(self) -> bool:
        with tempfile.TemporaryDirectory() as scratch:
            dump = Path(scratch) / "start.bin"
            # The status is no guide: restarting from a blank flash fails after a good read.
            _, output = self._run("--dump-flash", "--file-size", str(_START_BYTES), str(dump))
            start = dump.read_bytes() if dump.exists() else b""
        if len(start) < _START_BYTES:
            raise _failure(output, "its flash could not be read to look for a bootloader")
        return is_bootloader(start)

    def _program(self, *options: str) -> None:
        status, output = self._run(*options, str(BITSTREAM))
        if status:
            raise _failure(output, f"its programmer ended with status {status}")

    def _run(self, *options: str) -> tuple[int, str]:
        return run_programmer([*self._command, "--board", "ulx3s", *options], self._folder)


def _failure(output: str, otherwise: str) -> QuietboreError:
    cause = next((advice for text, advice in _ADVICE.items() if text in output), otherwise)
    return QuietboreError(f"the FPGA was not programmed: {cause}")
