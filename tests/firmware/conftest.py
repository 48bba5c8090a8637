import pytest

from quietbore_sim.rack.mcu import has_micropython, start_mcu


@pytest.fixture
def micropython():
    if not has_micropython():
        pytest.skip("no MicroPython build is installed")


@pytest.fixture
def mcu(micropython):
    """main.py under the real interpreter."""
    with start_mcu() as mcu:
        assert mcu.description.startswith("MicroPython 1.")
        yield mcu
