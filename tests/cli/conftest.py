import shlex
import warnings

import pytest

from hashgnn_tf.cli.main import main


@pytest.fixture
def hashgnn(capsys, tmp_path, monkeypatch, untrained):
    """Runs a command in a folder that holds `model`. Returns its exit, output and messages."""
    monkeypatch.chdir(tmp_path)
    untrained.save("model")

    def run(line):
        with pytest.raises(SystemExit) as stop, warnings.catch_warnings(action="default"):
            main(shlex.split(line))
        return (stop.value.code, *capsys.readouterr())

    return run
