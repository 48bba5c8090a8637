import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def public_data():
    """The folder of public recordings, which is not part of the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("QUIETBORE_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no public recordings in {folder}; set QUIETBORE_DATA")
    return folder
