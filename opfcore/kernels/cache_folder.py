"""Where compiled kernels are kept. They are pickles, so whoever can write there can run code."""

import hashlib
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from numba.core import config

from opfcore.temporary import temporary_folder


def cache_folder(sources: Path) -> Path | None:
    """Return a folder that takes the kernels of the modules in `sources`, if there is one."""
    for folder in _candidates(sources):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _candidates(sources: Path) -> Iterator[Path]:
    install = f"{sources.name}-{hashlib.sha256(bytes(sources)).hexdigest()[:16]}"
    if config.CACHE_DIR:
        yield Path(config.CACHE_DIR, install).absolute()
    yield sources / "__pycache__"  # as trusted as the bytecode there
    if not hasattr(os, "geteuid"):  # Windows, where these folders are each user's own
        yield Path(os.environ.get("LOCALAPPDATA") or tempfile.gettempdir(), "opfcore", install)
        return
    for parent in (_user_cache, temporary_folder):
        try:
            folder = Path(parent()).resolve() / f"opfcore-{os.geteuid()}"
            folder.mkdir(0o700, parents=True, exist_ok=True)
            if _is_private(folder):
                yield folder / install
        except (OSError, RuntimeError):  # the second is pathlib's word for a user with no home
            continue


def _user_cache() -> str:
    return os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache")


def _is_private(folder: Path) -> bool:
    """Say whether no other user can enter the folder, or put another in its place."""
    own = folder.lstat()
    if not stat.S_ISDIR(own.st_mode) or own.st_uid != os.geteuid() or own.st_mode & 0o077:
        return False
    return all(
        above.st_uid in (0, own.st_uid)
        and (above.st_mode & stat.S_ISVTX or not above.st_mode & 0o022)
        for above in map(os.lstat, folder.parents)
    )
