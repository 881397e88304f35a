"""Help, bad arguments and the form of the output."""

import json
import signal
import socket
import sys
from datetime import date

import numpy as np
import pytest

from dailyopf.cli.options import Shared
from dailyopf.cli.output import facts, report, table, tell
from dailyopf.cli.progress import progress
from dailyopf.servers import addresses
from tests.cli.running import DAILYOPF, Shell

COMMANDS = [
    "retrain",
    "solve",
    "inspect",
    "backfill",
    "models",
    "promote",
    "rollback",
    "export",
    "serve",
    "up",
    "dashboard",
    "example",
]


def test_help_imports_no_large_library(tmp_path):
    script = f"""
import sys
from dailyopf.cli.main import main
assert all(main([name, "--help"]) == 0 for name in {COMMANDS})
print(*sys.modules, file=sys.stderr)
"""
    result = Shell(tmp_path).run(sys.executable, "-c", script)
    assert result.returncode == 0, result.stderr
    assert not set(result.stderr.split()) & {"numpy", "pandas", "torch", "prefect", "mlflow"}
    for option in ("--home", "--config", "--json"):
        assert result.stdout.count(f"│ {option} ") == len(COMMANDS)


def test_the_installed_command_lists_every_command(tmp_path):
    result = Shell(tmp_path).run(DAILYOPF, "--help")
    assert result.returncode == 0
    assert all(f" {name} " in result.stdout for name in COMMANDS)


def test_telemetry_is_off_unless_the_user_has_set_it(tmp_path):
    script = """
import dailyopf
from prefect.settings import get_current_settings
settings = get_current_settings()
print(settings.server.analytics_enabled, settings.cloud.enable_orchestration_telemetry)
"""
    shell = Shell(tmp_path, PREFECT_HOME=str(tmp_path))
    chosen = {"PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "true"}
    assert shell.run(sys.executable, "-c", script, variables=chosen).stdout == "False True\n"


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("retrian", "retrain"),
        ("retrain --dya 2024-01-01", "--dya"),
        ("retrain --day 13/08/2020", "YYYY-MM-DD"),
        ("retrain --day 2023-02-29", "YYYY-MM-DD"),
        ("retrain --method m9", "m4"),
        ("retrain --seed -1", "seed"),
        ("retrain --timezone Central", "America/Chicago"),
        ("retrain --config [red]absent.toml", "[red]absent.toml"),
        ("backfill --from 2024-01-02", "--to"),
        ("backfill --from 2024-01-02 --to 2024-01-01", "earlier day first"),
        ("solve --out results", "--loads"),
        ("solve --loads a.csv --out results --raw --exact", "exclude each other"),
        ("solve --exact --out results --outages o.csv", "Give --loads too"),
        ("promote newest", "newest"),
        ("up --prefect-port 70000", "65535"),
    ],
)
def test_bad_arguments_exit_2_with_one_message(dailyopf, tmp_path, arguments, named):
    result = dailyopf(*arguments.split(), "--json")
    assert (result.code, result.out) == (2, "")
    assert named in result.err
    assert len(result.err.splitlines()) == 1
    assert not (tmp_path / "home").exists()


def test_an_empty_variable_is_not_set(dailyopf, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("DAILYOPF_HOME", "")
    monkeypatch.setenv("DAILYOPF_CONFIG", "")
    page = tmp_path / ".dailyopf" / "dashboard" / "index.html"
    assert dailyopf("dashboard", "--json").json == {"path": str(page), "url": page.as_uri()}
    assert page.is_file()


def test_up_refuses_a_port_that_is_taken(dailyopf):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = dailyopf("up", "--dashboard-port", taken.getsockname()[1])
    assert result.code == 2
    assert "Give another port" in result.err


def test_serve_needs_a_token_beyond_loopback(dailyopf):
    result = dailyopf("serve", "--host", "0.0.0.0", "--port", 0)
    assert (result.code, "DAILYOPF_API_TOKEN" in result.err) == (2, True)


def test_up_keeps_a_dashboard_with_no_password_on_loopback(dailyopf):
    result = dailyopf("up", "--dashboard-host", "0.0.0.0", "--dashboard-port", 0)
    assert result.code == 2
    assert "DAILYOPF_DASHBOARD_PASSWORD" in result.err


@pytest.mark.parametrize("terminal", ["0", "1"])
def test_users_text_is_never_markup(capsys, monkeypatch, terminal):
    monkeypatch.setenv("TTY_COMPATIBLE", terminal)
    name = "[/bold]:zap:\x1b[2J"
    report(Shared(), None, name, facts({name: name}), table([name], [[name]]))
    tell(name)
    out, err = capsys.readouterr()
    assert out.count(r"[/bold]:zap:\x1b[2J") == 5
    assert err == "[/bold]:zap:\\x1b[2J\n"


def test_json_is_strict(capsys):
    value = {"gap": np.float32("nan"), "bus": np.arange(2), "day": date(2024, 3, 10)}
    report(Shared(json=True), value, "for people")
    assert json.loads(capsys.readouterr().out) == {"gap": None, "bus": [0, 1], "day": "2024-03-10"}


@pytest.mark.parametrize("terminal", ["0", "1"])
def test_progress_goes_to_standard_error_and_does_not_flood_it(capsys, monkeypatch, terminal):
    monkeypatch.setenv("TTY_COMPATIBLE", terminal)
    monkeypatch.setenv("TERM", "xterm")
    with progress() as show:
        for epoch in range(1001):
            show("train", epoch, 1000)
    out, err = capsys.readouterr()
    assert out == ""
    assert 1 <= err.count("train") < 100


def test_sigterm_unwinds_a_command_and_says_so(dailyopf, monkeypatch):
    monkeypatch.setattr(addresses, "running_servers", lambda _: signal.raise_signal(signal.SIGTERM))
    result = dailyopf("models")
    assert (result.code, result.err) == (130, "Interrupted.\n")


def test_on_windows_one_message_names_wsl(tmp_path):
    """Windows is not at hand, so this has its name and lacks the module that it lacks."""
    script = """
import sys
sys.modules["fcntl"] = None
from dailyopf.cli.main import main
sys.platform = "win32"
sys.exit(main(["retrain"]))
"""
    result = Shell(tmp_path).run(sys.executable, "-c", script)
    assert (result.returncode, result.stdout) == (1, "")
    assert "WSL" in result.stderr
    assert len(result.stderr.splitlines()) == 1


@pytest.mark.parametrize(
    ("name", "value"), [("DAILYOPF_PASSWORD", "wört"), ("DAILYOPF_ALLOWED_HOSTS", "opf,*.org")]
)
def test_up_refuses_a_password_or_host_that_would_not_work(dailyopf, monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    result = dailyopf("up")
    assert (result.code, name in result.err) == (2, True)
