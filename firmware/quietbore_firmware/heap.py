"""The heap's lock. Without it, MicroPython puts every call frame of over 11 words on the heap."""

import micropython

_EXCEPTION_BYTES = 256


class Heap:
    def __init__(self) -> None:
        self.locked = False
        # Room for the text and last calls of an error under the lock. Some ports have it built in.
        if hasattr(micropython, "alloc_emergency_exception_buf"):
            micropython.alloc_emergency_exception_buf(_EXCEPTION_BYTES)

    def lock(self) -> None:
        self.locked = True
        micropython.heap_lock()

    def unlock(self) -> None:
        """Safe in any state, even if Ctrl-C cut `lock` short."""
        micropython.heap_lock()  # locks are counted, and a count below zero is a lock too
        while micropython.heap_unlock():
            pass
        self.locked = False
