from concurrent.futures import ThreadPoolExecutor

import pytest

from quietbore_boards.circuit.rack import Rack


def built(**options):
    """In a thread, as SKiDL inspects the stack for each part, and pytest's takes a long time."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(Rack, **options).result()


@pytest.fixture(scope="session")
def rack():
    return built()


@pytest.fixture(scope="session")
def largest():
    return built(modules=32)
