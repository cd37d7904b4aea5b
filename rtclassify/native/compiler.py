"""Compiles kernels, with every numba option set in this one place.

numba's runtime is off, so a kernel that tried to allocate would not compile.
"""

import functools
import gc
import logging
import threading
import time
import typing
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc

from rtclassify.native import cache
from rtclassify.native.libraries import KernelCompiler, register_helper
from rtclassify.native.lowering import numba_type

log = logging.getLogger(__name__)

F = TypeVar("F", bound=Callable[..., Any])

OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
# Enough to vectorise a sum, while NaN and infinity keep their meaning.
REORDERED_SUMS = {"reassoc", "contract", "nsz"}

lock = threading.RLock()


def helper(function: F, **options: Any) -> F:
    register_helper(function, OPTIONS | options)
    return function


def inlined(function: F) -> F:
    """Let kernels call a function directly."""
    return helper(function, forceinline=True, fastmath=False)


def viewing(function: F) -> F:
    """Like `inlined`, for one that returns a view, which numba allows only if it does the inlining."""
    return cast(F, numba.njit(**OPTIONS, inline="always")(function))


def subroutine(function: F) -> F:
    """Like `inlined`, for a function too large or too rarely run to copy into its callers."""
    return helper(function, fastmath=False)


def reduction(function: F) -> F:
    """Like `inlined`, and free to reorder its sums.

    Only for loops whose length the model fixes: the order must not depend on how a stream is cut up.
    """
    return helper(function, forceinline=True, fastmath=REORDERED_SUMS)


class Announcer(event.Listener):
    """Says, once, why the program has gone quiet, and counts compilations."""

    compilations = 0

    def on_start(self, _: Any) -> None:
        if not Announcer.compilations:
            log.info("Compiling what this model needs. This happens once, and takes some seconds.")
        Announcer.compilations += 1

    def on_end(self, _: Any) -> None:
        pass


class LeanCache(FunctionCache):
    """Loads a kernel without first loading the whole compiler: 50 MB that no kernel here needs."""

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        return self._load_overload(signature, target_context)


def build(function: Callable[..., Any], compile_with: Callable[[bool], Any]) -> Any:
    """Load from the cache or compile; a damaged cache is thrown away."""
    directory = cache.cache_directory(function.__module__)
    with lock, event.install_listener("numba:run_pass", Announcer()):
        if directory is None:
            return compile_with(False)
        users_setting, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory)
        before, began, collecting = Announcer.compilations, time.time(), gc.isenabled()
        gc.disable()  # the compiler makes millions of objects, and each collection would walk them all
        try:
            return compile_with(True)
        except numba.errors.NumbaError:
            raise
        except OSError as error:
            log.warning("Cannot keep compiled code in %s (%s).", directory, error.strerror)
            return compile_with(False)
        except Exception:  # unpickling a damaged file can raise almost anything
            log.warning("The compiled code in %s is damaged, and is being rebuilt.", directory)
            cache.discard(directory)
            return compile_with(True)
        finally:
            numba.config.CACHE_DIR = users_setting
            if collecting:
                gc.enable()
            if Announcer.compilations > before:
                cache.make_durable(directory, began)


loaded_stages: dict[Callable[..., None], Any] = {}


def compiled_stage(kernel: Callable[..., None]) -> Any:
    """A kernel as a C function, typed by its annotations."""
    if kernel in loaded_stages:
        return loaded_stages[kernel]
    hints = typing.get_type_hints(kernel)
    signature = numba.void(*(numba_type(kind) for name, kind in hints.items() if name != "return"))

    def compile_with(cached: bool) -> Any:
        function = CFunc(kernel, (signature.args, signature.return_type), {}, dict(OPTIONS), KernelCompiler)
        if cached:
            function._cache = LeanCache(kernel)
        function.compile()
        return function

    return loaded_stages.setdefault(kernel, build(kernel, compile_with))


@functools.cache
def compiled_entry(function: Callable[..., Any], *argument_types: Any) -> Callable[..., Any]:
    """A way in from Python that releases the GIL.

    It skips numba's type dispatch, which would cost more than a small packet does: the caller must pass
    exactly the stated types.
    """

    def compile_with(cached: bool) -> Any:
        dispatcher = numba.njit(nogil=True, **OPTIONS)(function)
        if cached:
            dispatcher._cache = LeanCache(function)
        dispatcher.compile(argument_types)
        return dispatcher

    dispatcher = build(function, compile_with)
    dispatchers.append(dispatcher)
    return cast(Callable[..., Any], dispatcher.get_overload(argument_types))


dispatchers: list[Any] = []  # they own the machine code of the entries
