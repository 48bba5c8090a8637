"""Starting a process of our own."""

import multiprocessing
from typing import Any


def process_context(module: str) -> Any:
    """A `multiprocessing` context with `module` loaded. A plain fork is unsafe beside threads."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    multiprocessing.set_forkserver_preload([module])
    return multiprocessing.get_context("forkserver")
