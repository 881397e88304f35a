"""Creating and upgrading the home's Prefect database."""

import sqlite3
import warnings
from contextlib import closing
from pathlib import Path

from filelock import FileLock

from dailyopf.store.partial import partial_path, remove_abandoned


async def prepare_database(folder: Path) -> None:
    """Bring the database up to date, in one process at a time and once for each release."""
    import prefect
    from prefect.server.database import provide_database_interface

    database, stamp = folder / "prefect.db", folder / "migrated"
    with FileLock(folder / "migration.lock"):
        if not database.exists():
            create_database(database)
        elif stamp.exists() and stamp.read_bytes() == prefect.__version__.encode():
            return
        else:
            await provide_database_interface().create_db()
        stamp.write_text(prefect.__version__)


def create_database(path: Path) -> None:
    """Apply all of Prefect's migrations in memory, and write the result as one file.

    Prefect's own way goes through an asynchronous driver, takes more than twice as long, and
    leaves a half-made database if it is killed.
    """
    import sqlalchemy
    from alembic.runtime.environment import EnvironmentContext
    from alembic.runtime.migration import MigrationStep
    from alembic.script import ScriptDirectory
    from prefect.server.database import provide_database_interface
    from prefect.server.database.alembic_commands import alembic_config

    config = alembic_config()
    scripts = ScriptDirectory.from_config(config)
    interface = provide_database_interface()
    scripts.version_locations = [str(interface.orm.versions_dir)]
    steps = [
        MigrationStep.upgrade_from_script(scripts.revision_map, script)
        for script in reversed(list(scripts.walk_revisions()))
    ]
    remove_abandoned(path.parent, [path.name])
    # A folder, since SQLite writes further files beside a database.
    with (
        closing(sqlite3.connect(":memory:")) as memory,
        partial_path(path, folder_mode=0o777) as folder,
    ):
        with (
            warnings.catch_warnings(action="ignore", category=sqlalchemy.exc.SAWarning),
            EnvironmentContext(config, scripts, fn=lambda *_: steps) as migration,
            sqlalchemy.create_engine("sqlite://", creator=lambda: memory).connect() as connection,
        ):
            migration.configure(
                connection,
                target_metadata=interface.Base.metadata,
                render_as_batch=True,
                transaction_per_migration=True,
            )
            migration.run_migrations()
            connection.commit()
        with closing(sqlite3.connect(folder / path.name)) as file:
            memory.backup(file)
            # Two servers that both switch a new database to this mode would lock each other out.
            file.execute("PRAGMA journal_mode = WAL")
        # A log left beside a deleted database would be replayed into the new one.
        for ending in ("-wal", "-shm"):
            path.with_name(path.name + ending).unlink(missing_ok=True)
        (folder / path.name).replace(path)
