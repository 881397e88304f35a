"""From paths, folders and patterns to files, oldest first."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path, PurePath

from opfcore.errors import InputError

_ENDINGS = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".parquet", ".pq")
_ARCHIVES = (".zip", ".gz", ".bz2")
_NOTES = re.compile(r"(read.?me|licen[sc]e|notice)\b", re.IGNORECASE)


def find_files(
    sources: Sequence[str | Path], skipped: Path | None = None, kind: str = "load"
) -> list[Path]:
    """Return the files by time of change and then by name, so that a revision comes last.

    `skipped` is a file that may lie among them and is not one of them, such as a mapping file.
    `kind` says in messages what the files are for.
    """
    if not sources:
        raise InputError(f"No {kind} file was given. Name a file, a folder or a pattern.")
    skipped = skipped and skipped.expanduser().resolve()
    files: dict[Path, Path] = {}
    try:
        for source in sources:
            if not str(source).strip():
                raise InputError(
                    f"The path of the {kind}s is empty. Name a file, a folder or a pattern."
                )
            found = [file for file in _expand(source) if file.resolve() != skipped]
            if not found:
                raise InputError(
                    f"{source} holds no {kind} file. Put in files that end in "
                    f"{', '.join(_ENDINGS + _ARCHIVES)}, or name one."
                )
            files |= {file.resolve(): file for file in found}
        return sorted(files.values(), key=lambda f: (f.stat().st_mtime_ns, natural_order(str(f))))
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}. Check the path.") from None


def looks_like_table(path: PurePath) -> bool:
    """Tell tables from the notes, lock files and half-written copies that lie beside them."""
    hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts if part != "..")
    return path.suffix.lower() in _ENDINGS + _ARCHIVES and not (hidden or _NOTES.match(path.name))


def natural_order(name: str) -> list[str]:
    """Return a key that puts `v2` before `v10`, and `day.csv` before `day_revised.csv`."""
    return [
        part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)|[.]", name) if part
    ]


def _expand(source: str | Path) -> list[Path]:
    path = Path(source).expanduser()
    if path.is_dir():
        inside = (file for file in path.rglob("*") if looks_like_table(file.relative_to(path)))
        return [file for file in inside if file.is_file()]
    if path.is_file():
        return [path]
    if path.exists():
        raise InputError(f"{source} is a pipe or a device. Save the table to a file first.")
    if not re.search(r"[*?\[]", str(path)):
        raise InputError(f"{source}: no such file or folder. Check the path.")
    # Path.glob takes no absolute patterns.
    matches = map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207
    return [
        file
        for match in matches
        if match.is_dir() or looks_like_table(PurePath(match.name)) or match.suffix == path.suffix
        for file in _expand(match)
    ]
