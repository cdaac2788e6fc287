import json

import pytest

from railax._cli.main import main


@pytest.fixture
def command(capsys, tmp_path):
    """Run `railax` in this process, with any mapping saved as a file: status, out, err."""

    def run(*arguments):
        file = tmp_path / "scenario.json"
        for argument in arguments:
            if isinstance(argument, dict):
                file.write_text(json.dumps(argument))
        with pytest.raises(SystemExit) as end:
            main([str(file if isinstance(a, dict) else a) for a in arguments])
        return end.value.code, *capsys.readouterr()

    return run
