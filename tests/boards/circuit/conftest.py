import pytest

from quietbore_boards.circuit.rack import Rack


@pytest.fixture(scope="session")
def rack():
    return Rack()
