"""Plant one fault at a time in a copy of the gateware, and count how many the tests catch.

Give the numbers of some faults to plant only those. Exits with 1 if any survives.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
PACKAGES = ["boards", "firmware", "gateware", "host", "sim"]
TEST_SECONDS = 900
# A claim that fails, a wrong answer or a failed cocotb test. A crash or a timeout is no catch.
VERDICT = re.compile(r"Assert failed in|Left contains|FAIL=[1-9]")


class Test(NamedTuple):
    node: str
    cocotb_filter: str = ""


class Fault(NamedTuple):
    effect: str
    file: str
    right: str
    wrong: str
    test: Test


ARITHMETIC = "tests/formal/test_arithmetic.py::"
FRAMER = Test("tests/formal/test_framing.py::test_framer")
ARBITER = Test("tests/formal/test_buffers.py::test_arbiter")
CANCELLER = Test("tests/gateware/test_canceller.py::test_canceller", "full_scale")
COMMANDS = Test("tests/gateware/test_core.py::test_core", "every_register|damaged_commands")

FAULTS = [
    Fault(
        "the subtraction wraps at the rails",
        "canceller/averager.py",
        "result.corrected.eq(saturate(",
        "result.corrected.eq((",
        Test(ARITHMETIC + "test_subtraction"),
    ),
    Fault(
        "the template's error loses its sign",
        "canceller/averager.py",
        "error[WEIGHT_BITS:].as_signed()",
        "error[WEIGHT_BITS:]",
        Test(ARITHMETIC + "test_template_update"),
    ),
    Fault(
        "the baseline's poles are one bit too narrow",
        "canceller/baseline.py",
        "signed(AdcSample.width + BASELINE_FRACTION)",
        "signed(AdcSample.width + BASELINE_FRACTION - 1)",
        Test(ARITHMETIC + "test_baseline"),
    ),
    Fault(
        "the divergence detector's score is one bit too narrow",
        "canceller/divergence.py",
        "Signal(SUM_BITS + 2)",
        "Signal(SUM_BITS + 1)",
        Test(ARITHMETIC + "test_divergence_detector"),
    ),
    Fault(
        "a row of the template is used before it is written",
        "canceller/sequencer.py",
        "plan.address < words_written",
        "plan.address <= words_written",
        CANCELLER,
    ),
    Fault(
        "a dropped frame holds up the canceller",
        "link/framer.py",
        "chunk.ready | ~keep",
        "chunk.ready",
        FRAMER,
    ),
    Fault(
        "samples use up the room kept for events",
        "link/framer.py",
        "needed + frames.RESERVE",
        "needed",
        FRAMER,
    ),
    Fault(
        "a chunk is lost when the link stalls",
        "link/bytes.py",
        "self.o.ready & (chunk.length == 1)",
        "(chunk.length == 1)",
        Test("tests/formal/test_framing.py::test_serializer[mcu]"),
    ),
    Fault(
        "the deframer compares only part of the CRC",
        "link/bytes.py",
        "crc_unit.crc == window[8 * checked :]",
        "crc_unit.crc[:8] == window[8 * checked :][:8]",
        COMMANDS,
    ),
    Fault(
        "a register accepts a value that is too wide",
        "registers.py",
        "~value[width:].any() & ",
        "",
        COMMANDS,
    ),
    Fault(
        "the arbiter awaits an answer to a write",
        "memory/port.py",
        "readers.i.valid.eq(~client.request.payload.write)",
        "readers.i.valid.eq(1)",
        ARBITER,
    ),
    Fault(
        "the arbiter starts more reads than it can track",
        "memory/port.py",
        " & readers.i.ready",
        "",
        ARBITER,
    ),
]


def passes(tree: Path, test: Test) -> bool:
    variables = {
        "PYTHONPATH": os.pathsep.join(str(tree / package) for package in PACKAGES),
        "COCOTB_TEST_FILTER": test.cocotb_filter,
        "COCOTB_MAX_FAILURES": "1",
    }
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-x", "--tb=short", test.node],
        cwd=tree,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=TEST_SECONDS,
    )
    if done.returncode and not VERDICT.search(done.stdout):
        sys.exit(f"{test.node} gave no verdict:\n{done.stdout}{done.stderr}")
    return done.returncode == 0


def main(numbers: list[int]) -> int:
    chosen = {number: FAULTS[number - 1] for number in numbers}
    with tempfile.TemporaryDirectory() as scratch:
        tree = Path(scratch)
        for folder in [*PACKAGES, "tests"]:
            shutil.copytree(ROOT / folder, tree / folder)
        shutil.copy(ROOT / "pyproject.toml", tree)
        gateware = tree / "gateware" / "quietbore_gateware"

        for fault in chosen.values():
            if (gateware / fault.file).read_text().count(fault.right) != 1:
                sys.exit(f"{fault.file} does not hold `{fault.right}` exactly once")
        for test in dict.fromkeys(fault.test for fault in chosen.values()):
            if not passes(tree, test):
                sys.exit(f"{test.node} {test.cocotb_filter} fails with no fault planted")

        caught = 0
        for number, fault in chosen.items():
            file = gateware / fault.file
            source = file.read_text()
            file.write_text(source.replace(fault.right, fault.wrong))
            survived = passes(tree, fault.test)
            file.write_text(source)
            caught += not survived
            print(f"{number:2} {'SURVIVED' if survived else 'caught':8} {fault.effect}", flush=True)
    print(f"{caught} of {len(chosen)} caught")
    return int(caught < len(chosen))


if __name__ == "__main__":
    sys.exit(main([int(each) for each in sys.argv[1:]] or list(range(1, len(FAULTS) + 1))))
