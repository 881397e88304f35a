"""Whether the home's two SQLite databases are whole, and what to do if one is not."""

import shlex
import sqlite3
from contextlib import closing
from pathlib import Path

from opfcore.errors import OpfError

_OUTCOMES = {
    "prefect.db": "Only Prefect's history of runs is lost, and no model or record.",
    "mlflow.db": "The registry is then rebuilt from the models' own files, with its champions.",
}


def check_database(path: Path, *, every_page: bool = True) -> None:
    """Raise if a database is there and damaged. A cut is seen without reading every page."""
    if path.exists() and (cause := _damage(path, every_page)):
        raise damaged(path, cause)


def damaged(path: Path, cause: str) -> OpfError:
    """Return the error for a damaged database."""
    command = shlex.join(["mv", str(path), f"{path}.damaged"])
    return OpfError(
        f"{path} is damaged ({cause}). Stop any `dailyopf up` or `serve` on this home, move the "
        f"file aside with `{command}`, and run again. {_OUTCOMES[path.name]}"
    )


def _damage(path: Path, every_page: bool) -> str | None:
    try:
        with closing(sqlite3.connect(path, timeout=60)) as database:

            def ask(query: str) -> object:
                return database.execute(query).fetchone()[0]

            if not ask("SELECT count(*) FROM sqlite_master"):
                return "it is empty"
            if every_page:
                return None if ask("PRAGMA quick_check(1)") == "ok" else "a page is malformed"
            # SQLite itself misses a cut within the last page.
            (page,) = database.execute("PRAGMA page_size").fetchone()
            return "it is cut short" if path.stat().st_size % page else None
    except UnicodeDecodeError:
        return "its schema is malformed"
    except sqlite3.DatabaseError as error:
        # An operational error, such as a full disk or a lock, says nothing of the contents.
        return None if isinstance(error, sqlite3.OperationalError) else str(error)
