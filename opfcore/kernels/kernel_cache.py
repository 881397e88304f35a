"""numba's cache, keyed on all the source that a kernel can depend on, and never a cause of failure.

numba's own looks only at the kernel's file, although the functions that a kernel calls and the
constants that it reads are compiled into it. It also raises where it cannot write.
"""

import logging
import pickle
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

from numba.core import caching

from opfcore.interrupts import interrupts_deferred
from opfcore.kernels.cache_folder import cache_folder
from opfcore.kernels.source_digest import source_digest

logger = logging.getLogger(__name__)


def kernel_cache(function: Callable[..., Any]) -> Any:
    """Return the cache for a function that is being defined, while its source is as it was read."""
    try:
        return _Cache(function)
    except (OSError, SyntaxError):  # no folder, or a source that is missing or half written
        return _NoCache()


class _Locator:
    """What numba asks of a cache's place."""

    def __init__(self, file: str, folder: Path) -> None:
        self._py_file, self._folder = file, folder

    @classmethod
    def from_function(cls, _: object, file: str) -> "_Locator":
        if folder := cache_folder(Path(file).absolute().parent):
            return cls(file, folder)
        raise PermissionError(f"No folder takes the kernels of {file}.")

    def get_cache_path(self) -> str:
        return str(self._folder)

    def ensure_cache_path(self) -> None:
        """`cache_folder` has made it."""

    def get_source_stamp(self) -> None:
        """There is none, because the files' names say which source they are from."""

    def get_disambiguator(self) -> str:
        return ""


class _Files(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes: ClassVar = [_Locator]

    def __init__(self, function: Callable[..., Any]) -> None:
        self.digest = source_digest(function.__module__)
        self._line = function.__code__.co_firstlineno
        super().__init__(function)

    def get_filename_base(self, name: str, abiflags: str) -> str:
        # Not in the index: numba writes that first, and it would name the old code until the new
        # is written, or for good if the process is killed in between.
        return f"{super().get_filename_base(name, abiflags)}-{self._line}-{self.digest}"


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Files

    def load_overload(self, signature: Any, context: Any) -> Any:
        kept = self._load(signature, context)
        if kept is None:
            _say_once_that_it_compiles()
        return kept

    def _load(self, signature: Any, context: Any) -> Any:
        try:
            # LLVM asks Python for the code. If that call is cut, it links a kernel that crashes.
            with interrupts_deferred():
                return super().load_overload(signature, context)
        except (OSError, EOFError, pickle.UnpicklingError):  # unreadable, or cut short
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
            self._remove_outdated()
        except (OSError, EOFError, pickle.UnpicklingError):
            _warn_once()

    def _remove_outdated(self) -> None:
        kernel = self._impl.filename_base.partition("-")[0]
        for file in Path(self.cache_path).glob(f"{kernel}-*.nb[ic]"):
            if self._impl.digest not in file.name:
                file.unlink(missing_ok=True)


class _NoCache(caching.NullCache):  # type: ignore[misc]
    def save_overload(self, signature: Any, compiled: Any) -> None:
        _warn_once()


@cache
def _say_once_that_it_compiles() -> None:
    logger.warning(
        "Compiling kernels for this machine. That takes a minute or two, and is done once."
    )


@cache
def _warn_once() -> None:
    warnings.warn(
        "The compiled kernels cannot be kept, so every process compiles them again. Set"
        " NUMBA_CACHE_DIR to a folder that only you can write to.",
        stacklevel=1,
    )
