"""Print the figures that tests and builds measure: cycle counts, the heap, and each FPGA's size."""

import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
QUIETBORE = [sys.executable, "-c", "from quietbore.cli import main; main()"]
TESTS = [
    *(
        f"gateware/test_{name}.py"
        for name in ("ads1299", "sdram", "throughput", "host_link", "uart")
    ),
    *(f"firmware/test_{name}.py" for name in ("heap", "trigger")),
]

if __name__ == "__main__":
    paths = [ROOT / "tests" / name for name in TESTS]
    subprocess.run([sys.executable, "-m", "pytest", "-q", "-s", *paths], check=True)
    board_test = ROOT / "tests/gateware/test_board.py"
    subprocess.run([sys.executable, "-m", "pytest", "-q", "--synthesised", board_test], check=True)
    for board in "ulx3s-25f", "ulx3s-85f":
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([*QUIETBORE, "build", "--board", board, "-o", folder], check=True)
