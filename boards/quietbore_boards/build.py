"""From the sources to a folder that can be flashed."""

import json
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from amaranth.build.run import BuildPlan

from quietbore.util.atomic import check_free
from quietbore.util.errors import QuietboreError
from quietbore_boards import timing, tools
from quietbore_boards.boards import Board
from quietbore_boards.bundle import bundle_files, write_bundle
from quietbore_boards.clocks import CLOCKS_HZ
from quietbore_boards.products import BITSTREAM, FIRMWARE, REPORT, TIMING_LOG, write_report
from quietbore_boards.ulx3s import Rack, Ulx3s

NAME = BITSTREAM.stem
PLACED = "placed.json"
STEPS = {
    "yosys": "synthesising",
    "nextpnr-ecp5": "placing and routing",
    "ecppack": "packing the bitstream",
}


def build_rack(
    board: Board, folder: Path, *, seed: int, overwrite: bool, announce: Callable[[str], None]
) -> dict[str, Any]:
    """Write the bitstream, the firmware and the report, and return the report.

    Nothing in `folder` is replaced until every step has passed. A failed build leaves its
    working files in a new folder within.
    """
    flashed = [BITSTREAM, *(FIRMWARE / path for path in bundle_files())]
    products = [*flashed, TIMING_LOG, REPORT]
    if folder.exists() and not folder.is_dir():
        raise QuietboreError(f"cannot write to {folder}: it is not a folder")
    targets = [folder / path for path in products]
    check_free((path for path in targets if path.parent.exists()), overwrite=overwrite)
    folder.mkdir(parents=True, exist_ok=True)

    work = Path(tempfile.mkdtemp(prefix="work-", dir=folder))
    try:
        announce("compiling the firmware")
        write_bundle(work / FIRMWARE)
        placed = _write_bitstream(board, work, seed, announce)
        clocks = timing.check_clocks(placed, CLOCKS_HZ)
    except QuietboreError as error:
        (work / BITSTREAM).unlink(missing_ok=True)
        raise QuietboreError(f"{error}; the logs are in {work}") from None
    except BaseException:
        shutil.rmtree(work)
        raise

    report = write_report(
        work,
        flashed,
        board=board.name,
        channels=board.size.channels,
        seed=seed,
        tools=tools.versions(),
        clocks=clocks,
        size=timing.size(placed),
    )
    for path, target in zip(products, targets, strict=True):
        target.parent.mkdir(parents=True, exist_ok=True)
        (work / path).replace(target)
    shutil.rmtree(work)
    return report


def plan_build(board: Board, *, wait_scale: float = 1.0, **overrides: Any) -> BuildPlan:
    """The elaborated design, and the scripts for the toolchain."""
    return Ulx3s(board).prepare(
        Rack(board, wait_scale=wait_scale),
        NAME,
        emit_src=False,
        synth_opts="-nowidelut",  # wide LUTs cost this design area, and so routing time
        **overrides,
    )


def _write_bitstream(
    board: Board, work: Path, seed: int, announce: Callable[[str], None]
) -> dict[str, Any]:
    """Run the toolchain in `work`, and return nextpnr's report."""
    announce("elaborating the gateware")
    # The verdict is check_clocks's, which is stricter.
    plan = plan_build(board, nextpnr_opts=f"--seed {seed} --report {PLACED} --timing-allow-fail")
    plan.extract(work)
    for tool, *arguments in json.loads(plan.files[f"{plan.script}.json"])["commands"]:
        announce(STEPS[tool])
        tools.run_tool(tool, arguments, work)
    shutil.copyfile(work / f"{NAME}.tim", work / TIMING_LOG)
    return json.loads((work / PLACED).read_text())
