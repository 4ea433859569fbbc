import functools
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from landtally.cli.main import build_app, run

DATA = Path(__file__).parents[2] / "shared" / "data"

settings.register_profile(
    "quick", max_examples=25, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
one_app = functools.cache(build_app)

SLOWEST = ("test_install", "test_clusters", "test_update", "test_notebooks", "test_inputs_matrix")


def pytest_collection_modifyitems(items):
    """Slow files go first, so that parallel workers finish together."""
    items.sort(key=lambda item: SLOWEST.index(item.path.stem) if item.path.stem in SLOWEST else len(SLOWEST))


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


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing and building the parser are most of a small run's time."""
    monkeypatch.setattr("landtally.cli.main.build_app", one_app)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
