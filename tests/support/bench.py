"""Running cocotb testbenches on generated Verilog, from pytest."""

import hashlib
import os
import re
import shutil
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner

from quietbore_gateware.verilog import to_verilog
from quietbore_sim.hdl.verilate import cache_folder, verilator_environment

BUILD_ARGUMENTS = ["-Wno-fatal", "-Wno-lint", "-Wno-style", "--no-public-flat-rw"]
TIMING_ARGUMENTS = ["--timing", "--no-sched-zero-delay", "-CFLAGS", "-fcoroutines"]


def run_bench(design, test_file, *, only=None, fast=False, timing=False, **environment):
    """Run the cocotb tests in `test_file`, or those that match `only`, and assert that all pass.

    `design` is a component, or Verilog whose top module is called `dut`. Set `fast` for a
    bench that spends its time in the design and not in Python. A test sees the signals of
    each module but Amaranth's submodules. Delays (`#`) are ignored unless `timing` is set.
    """
    verilog = design if isinstance(design, str) else to_verilog(design, "dut")
    test_file, variables = Path(test_file), verilator_environment()
    # One file compiles quickest, but GCC takes many minutes to optimise the symbol table in it.
    levels = f"OPT_GLOBAL=-O1 OPT_FAST=-O{int(fast)} VM_PARALLEL_BUILDS={int(fast)}"
    variables["MAKEFLAGS"] += f" {levels}"
    # By default cocotb recompiles every library that a bench imports, to explain its assertions.
    variables["COCOTB_REWRITE_ASSERTION_FILES"] = "test_*.py */tests/support/*.py"
    variables |= environment
    with (
        mock.patch.dict(os.environ, variables),
        mock.patch.object(sys, "path", [str(test_file.parent), *sys.path]),
        tempfile.TemporaryDirectory() as scratch,
    ):
        runner = get_runner("verilator")
        results = runner.test(
            hdl_toplevel="dut",
            hdl_toplevel_lang="verilog",
            test_module=test_file.stem,
            test_filter=only,
            build_dir=_built(
                runner, verilog, levels, TIMING_ARGUMENTS if timing else ["--no-timing"]
            ),
            test_dir=scratch,
            results_xml=str(Path(scratch, "results.xml")),
            seed=0,
        )
        ran, failed = get_results(results)
    assert ran > 0
    assert failed == 0


def _built(runner, verilog, options, arguments):
    """The folder that holds the simulator for this Verilog."""
    cache = cache_folder() / "benches" / _digest(sys.prefix + Path(__file__).read_text())
    folder = cache / _digest(verilog + options + " ".join(arguments))
    if (folder / "dut").exists():
        return folder
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        # Verilator's own library takes longer to compile than most designs, and never changes.
        for library in cache.glob("verilated*.o"):
            os.utime(shutil.copy(library, scratch), (time.time() + 600,) * 2)
        (scratch / "dut.v").write_text(verilog)
        (scratch / "public.vlt").write_text(_public_signals(verilog))
        runner.build(
            sources=[scratch / "public.vlt", scratch / "dut.v"],
            hdl_toplevel="dut",
            build_dir=scratch,
            build_args=BUILD_ARGUMENTS + arguments,
            timescale=("1ns", "1ps"),
        )
        for library in scratch.glob("verilated*.o"):
            _publish(library, cache)
        _publish(scratch / "dut", folder)
    return folder


def _public_signals(verilog):
    """Verilator's settings for what cocotb can reach. All of it would take far longer to build."""
    marked = "public_flat_rw_on" in verilog  # then the bench says so itself
    modules = [] if marked else re.findall(r"^\s*module\s+(\w+)", verilog, re.MULTILINE)
    lines = (f'public_flat_rw -module "{module}" -var "*"\n' for module in modules)
    return "`verilator_config\n" + "".join(lines)


def _publish(file, folder):
    """Copy a file into the cache, whole or not at all, while other test runs do the same."""
    with tempfile.TemporaryDirectory(dir=cache_folder()) as staging:
        staged = Path(shutil.copy(file, staging))
        folder.mkdir(exist_ok=True)
        staged.replace(folder / file.name)


def _digest(text):
    return hashlib.sha256(text.encode()).hexdigest()[:16]
