import json
import os
from dataclasses import dataclass

import pytest

from dailyopf.cli.main import main


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def dailyopf(capfd, monkeypatch, tmp_path):
    """Run a command in this process, which spares it the imports. The home is new by default."""
    for name in ("PREFECT_API_URL", "MLFLOW_TRACKING_URI"):
        monkeypatch.delenv(name, raising=False)
    for name in [name for name in os.environ if name.startswith("DAILYOPF_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("DAILYOPF_HOME", str(tmp_path / "home"))

    def run(*arguments):
        capfd.readouterr()
        code = main(list(map(str, arguments)))
        return Result(code, *capfd.readouterr())

    return run
