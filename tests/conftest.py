import shutil
import signal
from importlib import import_module

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from pie_cli import api
from pie_cli.cli import main
from pie_cli.pipeline import FOR_SEARCHES
from support import SPECS, designed

settings.register_profile(
    "seeded", derandomize=True, max_examples=25, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# A shell ignores Ctrl-C in what it starts in the background, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
for name in FOR_SEARCHES:  # Or each forked worker would import them again
    import_module(name)


@pytest.fixture
def pie(tmp_path, monkeypatch):
    """Runs a command in a folder that holds the specs, and checks its exit code."""
    monkeypatch.chdir(tmp_path)
    for path in SPECS.glob("*.yaml"):
        shutil.copy(path, tmp_path)

    def run(*arguments, code=0):
        result = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == code, result.output
        assert "Traceback" not in result.output
        return result

    return run


@pytest.fixture
def stored(tmp_path):
    """A folder with the published example's result."""
    api.save_result(designed("heat"), tmp_path / "stored", plots=False)
    return tmp_path / "stored"
