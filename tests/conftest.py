from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from landtally.cli.main import run

DATA = Path(__file__).parents[2] / "shared" / "data"

settings.register_profile(
    "quick", max_examples=25, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip("the real data are not in ../shared/data")
    return DATA


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in a scratch folder, expecting an exit status."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        found = run([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert found == status, printed.err
        return SimpleNamespace(out=printed.out, err=printed.err)

    return call


@pytest.fixture
def refused(cli, tmp_path):
    """The one-line message of a command that must refuse its input and leave nothing."""

    def call(*arguments, output="refused"):
        message = cli(*arguments, "-o", output, status=2).err
        assert message.startswith("error: ") and message.count("\n") == 1
        assert not (tmp_path / output).exists()
        return message

    return call
