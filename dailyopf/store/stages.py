"""The files between stages: `stages/MODEL/DAY-KEY/STAGE-KEY/`.

A stage's folder appears by a rename, and lists a checksum of each file. So it is whole, or it is
made again.
"""

import json
import shutil
import time
import zlib
from collections.abc import Callable
from pathlib import Path

from dailyopf.store.partial import partial_path, remove_abandoned

FORMAT = 2
ABANDONED_AFTER_DAYS = 7

_MANIFEST, _FINISHED = "stage.json", "finished"


def write_stage(folder: Path, write: Callable[[Path], None], seconds: float) -> None:
    """Let `write` fill a new folder, and put that in the place of `folder`."""
    with partial_path(folder, folder_mode=0o777) as partial:
        write(partial)
        manifest = {"format": FORMAT, "seconds": seconds, "files": _checksums(partial)}
        (partial / _MANIFEST).write_text(json.dumps(manifest))
        shutil.rmtree(folder, ignore_errors=True)
        partial.rename(folder)


def finished_seconds(folder: Path) -> float | None:
    """Return what a stage took, or None if its files are missing, damaged or of a newer format."""
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        whole = manifest["format"] <= FORMAT and manifest["files"] == _checksums(folder)
        return float(manifest["seconds"]) if whole else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def mark_finished(run: Path) -> None:
    """Note that a run's version is registered, so that its files may be pruned."""
    if run.is_dir():
        (run / _FINISHED).touch()


def discard_if_finished(run: Path) -> None:
    """Make a forced run start afresh, but let an interrupted one resume."""
    if (run / _FINISHED).exists():
        shutil.rmtree(run)


def remove_partial(run: Path) -> None:
    """Remove what killed runs of this run's model were writing, for whichever day."""
    for each in run.parent.glob("*/"):
        remove_abandoned(each)


def prune(model: Path, keep_runs: int) -> None:
    """Keep a model's newest finished runs, and unfinished ones that may still be resumed."""
    marks = sorted(model.glob(f"*/{_FINISHED}"), key=lambda mark: -mark.stat().st_mtime_ns)
    kept = {mark.parent for mark in marks[:keep_runs]}
    oldest = time.time() - ABANDONED_AFTER_DAYS * 86400
    for run in list(model.glob("*/")):
        if run not in kept and ((run / _FINISHED).exists() or run.stat().st_mtime < oldest):
            shutil.rmtree(run, ignore_errors=True)


def _checksums(folder: Path) -> dict[str, int]:
    checksums = {}
    for path in folder.rglob("*"):
        if path.is_file() and path != folder / _MANIFEST:
            checksum = 0
            with path.open("rb") as file:
                while block := file.read(1 << 22):
                    checksum = zlib.crc32(block, checksum)
            checksums[path.relative_to(folder).as_posix()] = checksum
    return checksums
