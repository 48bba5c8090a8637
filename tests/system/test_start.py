"""What a command loads before it answers, and how kernels fare without a place for their cache."""

import os
import subprocess
import sys

import numba
import pytest

from quietbore.util.jit import CHECKED_NUMBA, COMPILING, UNCACHED, kernel, on_compiling
from support.amplifier import blocks, recorder, start
from support.command import waves, write_brainvision

COMMAND = """
import atexit, sys
atexit.register(lambda: print(*sys.modules))
from quietbore.cli import main
main()
"""
KERNELS = """
import sys
from quietbore.util.jit import kernel, on_compiling
@kernel()
def outer(x):
    return inner(x) + 1
@kernel()
def inner(x):
    return 2 * x
with on_compiling(print):
    print(outer(20))
print("numba.np.arraymath" in sys.modules)
"""


def run(folder, *arguments):
    """The exit status, the error, and the modules that were loaded."""
    command = [sys.executable, "-c", COMMAND, *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    return done.returncode, done.stderr, set(done.stdout.splitlines()[-1].split())


def test_a_bad_header_is_refused_before_any_library_loads(tmp_path):
    header = write_brainvision(tmp_path / "a.vhdr")
    header.write_bytes(header.read_bytes().replace(b"Ch2=", b"Ch9="))
    status, error, loaded = run(tmp_path, "clean", "a.vhdr", "-o", "b.vhdr")
    assert (status, "has no Ch2" in error) == (1, True)
    assert not loaded & {"mne", "numba", "matplotlib", "scipy"}


def test_the_default_steps_leave_the_slowest_libraries_alone(tmp_path):
    write_brainvision(tmp_path / "a.vhdr", waves(20_000), rate=5000)
    status, _, loaded = run(tmp_path, "clean", "a.vhdr", "-o", "b.vhdr")
    assert (status, "numba" in loaded) == (0, True)
    assert not loaded & {"matplotlib", "rich.progress", "scipy.signal", "scipy.stats"}


def test_the_recorder_refuses_a_bad_setup_with_no_kernel_and_no_file(tmp_path):
    (tmp_path / "setup.toml").write_text('[pulse]\nmethod = "loops"\n')
    with recorder([start(["Cz", "Pz", "ECG"]), *blocks(waves(100).T)]) as address:
        options = "--from", address, "-o", "a.vhdr", "--setup", "setup.toml", "--seconds", "1"
        status, error, loaded = run(tmp_path, "record", *options)
    assert (status, "needs carbon-wire loops" in error) == (1, True)
    assert not loaded & {"numba", "matplotlib", "scipy.signal"}
    assert [path.name for path in tmp_path.iterdir()] == ["setup.toml"]


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is moved in Linux's way")
def test_kernels_that_cannot_be_cached_beside_their_source(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    (tmp_path / "__pycache__").touch()  # a file in the folder's place stops even root

    def printed(cache):
        names = {"XDG_CACHE_HOME": str(tmp_path / cache), "NUMBA_CACHE_DIR": ""}
        command = [sys.executable, tmp_path / "kernels.py"]
        return subprocess.check_output(command, env=os.environ | names, text=True).splitlines()

    assert printed("__pycache__") == [UNCACHED, "41", "True"]
    assert printed("cache") == [COMPILING, "41", "True"]
    whole_compiler = not numba.__version__.startswith(CHECKED_NUMBA)
    assert printed("cache") == ["41", str(whole_compiler)]


def double(x):
    return 2 * x


@pytest.mark.parametrize("private", ["method", "runtime"])
def test_the_cache_is_read_without_numbas_private_parts(private, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert kernel()(double)(1) == 2
    if private == "method":
        cache = numba.core.caching.Cache
        monkeypatch.setattr(cache, "load_overload", cache._load_overload)
        monkeypatch.delattr(cache, "_load_overload")
    else:
        monkeypatch.delattr(numba.core.runtime, "rtsys")
    told = []
    with on_compiling(told.append):
        assert kernel()(double)(21) == 42
    assert not told
