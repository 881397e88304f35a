"""Serving the dashboard's files."""

import socket
from contextlib import contextmanager

import httpx

from dailyopf.servers.pages import served_pages


@contextmanager
def client_of(folder, password, address="127.0.0.1"):
    (folder / "pages").mkdir()
    (folder / "pages" / "index.html").write_text("ready")
    (folder / "pages" / "metrics.prom").write_text("up 1")
    (folder / "beside.txt").write_text("not a page")
    with socket.create_server((address, 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        with (
            served_pages(folder / "pages", listener, password),
            httpx.Client(base_url=url, trust_env=False) as client,
        ):
            yield client


def test_only_the_pages_are_served_and_never_stale(tmp_path):
    with client_of(tmp_path, None) as client:
        page = client.get("/")
        assert (page.text, page.headers["Cache-Control"]) == ("ready", "no-cache")
        assert client.get("/metrics.prom").headers["Content-Type"].startswith("text/plain")
        assert client.get("/%2e%2e/beside.txt").status_code == 404


def test_a_password_guards_everything_but_the_health_check(tmp_path):
    with client_of(tmp_path, "pass:wört") as client:
        assert client.get("/", auth=("anyone", "pass:wört")).text == "ready"
        assert client.get("/health").status_code == 200
        refused = [
            client.get("/"),
            client.get("/metrics.prom", auth=("anyone", "pass")),
            client.get("/", headers={"Authorization": "Basic n"}),
        ]
    assert [response.status_code for response in refused] == [401] * 3
    assert refused[0].headers["WWW-Authenticate"].startswith("Basic")


def test_a_dashboard_for_other_machines_answers_this_ones_name_and_addresses(tmp_path):
    with client_of(tmp_path, "secret", "0.0.0.0") as client:
        hosts = [socket.gethostname(), "192.0.2.7:8080", "[2001:db8::7]:8080", "other.example"]
        answers = [client.get("/", auth=("", "secret"), headers={"Host": host}) for host in hosts]
    assert [answer.status_code for answer in answers] == [200, 200, 200, 403]
    assert "DAILYOPF_ALLOWED_HOSTS" in answers[-1].text
