"""The compose file's services as plain processes.

Commands, environments and health checks are the file's own. What a container would give each of
them is replaced: host names by loopback, ports by free ones, and mounts by local folders.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import yaml

from tests.cli.running import ROOT, Shell, eventually, free_ports

COMPOSE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]
PORTS = {
    "postgres": "5432",
    "prefect": "4200",
    "mlflow": "5000",
    "worker": "8080",
    "service": "8000",
}


def postgres_programs():
    """Return the folder of PostgreSQL's server programs, or None."""
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=0
    )
    return Path(found).resolve().parent if found else None


class Stack:
    def __init__(self, folder, dotenv):
        self.folder, self.dotenv, self.running = folder, dotenv, {}
        self.ports = dict(zip(PORTS.values(), map(str, free_ports(len(PORTS))), strict=True))
        path = [Path(sys.executable).parent, postgres_programs(), os.environ["PATH"]]
        self.shell = Shell(
            folder, PATH=os.pathsep.join(map(str, path)), HOME=str(folder), no_proxy="127.0.0.1"
        )

    def url(self, name):
        return f"http://127.0.0.1:{self.ports[PORTS[name]]}"

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def start(self):
        """Start each service once those it depends on are healthy."""
        for name, service in SERVICES.items():
            for needed in service.get("depends_on", ()):
                self._wait_until_healthy(needed)
            variables = {k: self._local(name, v) for k, v in service["environment"].items()}
            options = self._as_the_postgres_image(variables) if name == "postgres" else {}
            command = [self._local(name, word) for word in service["command"]]
            with (self.folder / f"{name}.log").open("w") as log:
                self.running[name] = self.shell.start(
                    *command, variables=variables, stdout=log, stderr=log, **options
                )
            if name == "postgres":
                self._wait_until_healthy(name)
                for script in self._mounts(name).values():
                    if script.suffix == ".sql":
                        self.psql("postgres", "-f", script)
        self._wait_until_healthy("worker")

    def stop(self):
        try:
            for process in reversed(self.running.values()):
                process.terminate()
                process.wait(120)
        finally:
            self.shell.end_all()
            for name in self.running:
                print(name, self.log(name)[-3000:])  # pytest shows it after a failure

    def execute(self, name, *command):
        """As `docker compose exec`."""
        variables = {k: self._local(name, v) for k, v in SERVICES[name]["environment"].items()}
        return self.shell.run(*command, variables=variables)

    def psql(self, database, *arguments):
        result = self.execute("mlflow", "psql", "-XAt", "-vON_ERROR_STOP=1", database, *arguments)
        assert result.returncode == 0, result.stderr
        return result.stdout.strip()

    def _wait_until_healthy(self, name):
        kind, *check = (self._local(name, word) for word in SERVICES[name]["healthcheck"]["test"])
        assert kind == "CMD"

        def healthy():
            assert self.running[name].poll() is None, self.log(name)
            return self.shell.run(*check).returncode == 0

        eventually(healthy)

    def _as_the_postgres_image(self, variables):
        """Create the cluster as the image's entry point does, and say who runs it."""
        data = self._mounts("postgres")["/var/lib/postgresql/data"]
        data.mkdir()
        options = {"user": "nobody"} if os.geteuid() == 0 else {}  # it refuses to run as root
        if options:
            shutil.chown(data, "nobody")
        password = self.folder / "password"
        password.write_text(variables["POSTGRES_PASSWORD"])
        password.chmod(0o644)
        create = ["initdb", "-N", "-Eutf8", "-Ascram-sha-256", f"--pwfile={password}", data]
        create += ["-U", variables["POSTGRES_USER"]]
        assert self.shell.start(*create, stdout=subprocess.DEVNULL, **options).wait() == 0
        with (data / "postgresql.conf").open("a") as settings:
            settings.write("unix_socket_directories = ''\n")
        variables["PGDATA"] = str(data)
        return options

    def _mounts(self, name):
        mounts = [self._filled(mount).split(":")[:2] for mount in SERVICES[name]["volumes"]]
        return {inside: (ROOT if "/" in at else self.folder) / at for at, inside in mounts}

    def _local(self, name, text):
        text = re.sub(r"\b\d{4}\b", lambda port: self.ports.get(port[0], port[0]), text)
        text = re.sub(rf"\b({'|'.join(SERVICES)})(?=:\d)|0\.0\.0\.0", "127.0.0.1", text)
        if text == "postgres" and name != "postgres":
            return "127.0.0.1"
        for inside, outside in self._mounts(name).items():
            text = re.sub(rf"(^|=){inside}", rf"\g<1>{outside}", text)
        return self._filled(text)

    def _filled(self, text):
        def value(found):
            name, rule, default = found.groups()
            assert self.dotenv.get(name) or rule == "-", f"{name} is required"
            return self.dotenv.get(name) or default

        return re.sub(r"\$\{(\w+):([?-])([^}]*)\}", value, text)
