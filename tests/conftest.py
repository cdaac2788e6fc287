import json
import os

import jax
import matplotlib
import pytest

from railax._cli.main import main

matplotlib.use("agg")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Keep out of the user's cache, and let the workers share what they compile."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ["RAILAX_CACHE"] = str(shared / "programs")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run `railax` in a scratch folder, with any mapping saved as a file: status, out, err."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        file = tmp_path / "scenario.json"
        for argument in arguments:
            if isinstance(argument, dict):
                file.write_text(json.dumps(argument))
        with pytest.raises(SystemExit) as end:
            main([str(file if isinstance(a, dict) else a) for a in arguments])
        out, err = capsys.readouterr()
        return end.value.code, out, "".join(x for x in err.splitlines(True) if "Compiling" not in x)

    return run
