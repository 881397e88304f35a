"""Files and folders that are still being written: `.NAME.0123abcd.partial`.

The writer keeps its own locked. A lock ends with its process, even on SIGKILL, so one that nobody
has locked was left behind, and the next writer can remove it.
"""

import errno
import fcntl
import os
import re
import shutil
import uuid
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

from opfcore.temporary import temporary_folder

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NAME = re.compile(r"\.(.+)\.[0-9a-f]{8}\.partial")


@contextmanager
def partial_path(path: Path, *, folder_mode: int | None = None) -> Iterator[Path]:
    """Yield a new, empty file beside `path`, which is removed unless the block renames it.

    With `folder_mode`, it is a folder.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        partial = None
        # Until it is locked, another process may take it for abandoned.
        while not (partial and partial.exists()):
            partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
            stack.callback(_remove, partial)
            if folder_mode:
                partial.mkdir(folder_mode)
            else:
                partial.touch(exist_ok=False)
            with suppress(OSError):  # where nothing can be locked, nothing is removed either
                stack.enter_context(_locked(partial, os.O_RDONLY, fcntl.LOCK_SH))
        try:
            yield partial
        except OSError as error:
            if error.errno in _NO_ROOM and not error.filename:  # a write does not say where
                error.filename = str(path)
            raise


def scratch_folder() -> AbstractContextManager[Path]:
    """Return a private temporary folder, for one block."""
    parent = Path(temporary_folder())
    remove_abandoned(parent, ["dailyopf"])
    return partial_path(parent / "dailyopf", folder_mode=0o700)


def remove_abandoned(folder: Path, names: Collection[str] | None = None) -> None:
    """Remove what killed processes were writing. Give `names` unless the folder is ours alone."""
    for partial in folder.glob(".*.partial"):
        if (found := _NAME.fullmatch(partial.name)) and (names is None or found[1] in names):
            with suppress(OSError):
                # NFS locks a file only if it is open for writing.
                access = os.O_RDONLY if partial.is_dir() else os.O_RDWR
                with _locked(partial, access, fcntl.LOCK_EX | fcntl.LOCK_NB):
                    _remove(partial)


@contextmanager
def _locked(path: Path, access: int, operation: int) -> Iterator[None]:
    descriptor = os.open(path, access | os.O_NOFOLLOW)
    try:
        fcntl.flock(descriptor, operation)
        yield
    finally:
        os.close(descriptor)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
