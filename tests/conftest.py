import os
from pathlib import Path

import pytest

from quietbore.io.lsl_scope import THIS_MACHINE_ONLY

# These need the gateware's tools or MicroPython. All others run on a plain install of the host.
NEED_TOOLCHAIN = ("boards", "firmware", "formal", "gateware", "system/test_rack.py")


def pytest_addoption(parser):
    parser.addoption(
        "--host-only", action="store_true", help="leave out the tests that need a toolchain"
    )
    parser.addoption(
        "--synthesised", action="store_true", help="also simulate the synthesised netlist"
    )


def pytest_ignore_collect(collection_path, config):
    left_out = (Path(__file__).parent / name for name in NEED_TOOLCHAIN)
    return (config.getoption("--host-only") and collection_path in left_out) or None


@pytest.fixture(scope="session")
def public_data():
    """The folder of public recordings, which is not part of the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("QUIETBORE_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no public recordings in {folder}; set QUIETBORE_DATA")
    return folder


@pytest.fixture
def loopback_lsl(tmp_path_factory, monkeypatch):
    """liblsl reads this once, when it is first used."""
    path = tmp_path_factory.mktemp("lsl") / "lsl.cfg"
    path.write_text(THIS_MACHINE_ONLY)
    monkeypatch.setenv("LSLAPICFG", str(path))
