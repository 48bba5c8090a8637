"""Numba's `njit`, put off until a kernel is first called, and cached wherever that is possible."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from types import CodeType
from typing import Any

COMPILING = "the filters, which takes some seconds on the first run after installing"
UNCACHED = "the filters, on every run until NUMBA_CACHE_DIR names a folder that can be written"

# The release whose private parts `_load_cache_directly` was checked against. Any other loads as
# numba would, since machine code that lacks a symbol ends the process with no exception to catch.
CHECKED_NUMBA = "0.68."

_lock = threading.RLock()
_untold: list[Callable[[str], object]] = []


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Kernel]:
    """A decorator that takes the options of `numba.njit`, other than `cache`."""
    return lambda function: Kernel(function, options)


@contextlib.contextmanager
def on_compiling(tell: Callable[[str], object]) -> Iterator[None]:
    """Within this, tell once, on any thread, what is being compiled, if anything has to be."""
    _untold.append(tell)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            _untold.remove(tell)


class Kernel:
    """A function that numba compiles, or loads from its cache, at the first call."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        functools.update_wrapper(self, function)
        self._function, self._options = function, options
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return (self._dispatcher or self._link())(*arguments, **keywords)

    @property
    def signatures(self) -> list[Any]:
        """The argument types that it has been compiled or loaded for."""
        return list(self._link().signatures)

    def _link(self) -> Any:
        """Numba must find its own dispatchers under the names of the kernels that this calls."""
        with _lock:
            if self._dispatcher is None:
                scope = self._function.__globals__
                for name in _global_names(self._function.__code__):
                    if isinstance(callee := scope.get(name), Kernel):
                        scope[name] = callee._link()
                self._dispatcher = _dispatcher(self._function, self._options)
            return self._dispatcher


def _global_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _global_names(inner)


def _dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    import numba

    _listen()
    dispatcher = numba.njit(no_cfunc_wrapper=True, **options)(function)
    # Numba tries beside the source, then the user's cache folder. With neither, each run compiles.
    with contextlib.suppress(RuntimeError):
        dispatcher.enable_caching()
    if numba.__version__.startswith(CHECKED_NUMBA):
        with contextlib.suppress(AttributeError):
            _load_cache_directly(dispatcher._cache)
    return dispatcher


def _load_cache_directly(cache: Any) -> None:
    """Numba loads all that its compiler can translate before it reads its cache, for 0.2 s.

    Cached code needs only the symbols that it links to. The compiler loads the rest if it runs.
    """
    usual, direct = cache.load_overload, cache._load_overload

    def load(signature: Any, context: Any) -> Any:
        try:
            import numba.cpython.hashing  # noqa: F401 (the one module that adds symbols on import)
            from numba.core.runtime import rtsys

            rtsys.initialize(context)
            return direct(signature, context)
        except Exception:  # numba's own way then meets the fault, if it is one
            return usual(signature, context)

    cache.load_overload = load


@functools.cache
def _listen() -> None:
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, compiling: Any) -> None:  # not called for what the cache holds
            is_cached = compiling.data["dispatcher"].stats.cache_path
            while _untold:
                _untold.pop()(COMPILING if is_cached else UNCACHED)

        def on_end(self, compiling: Any) -> None:
            pass

    event.register("numba:compile", Listener())
