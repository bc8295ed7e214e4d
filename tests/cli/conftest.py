import logging
import shlex
import warnings

import pytest

from hashgnn_tf.cli.main import main
from hashgnn_tf.progress import logger


@pytest.fixture
def hashgnn(capsys, tmp_path, monkeypatch, untrained):
    """Runs a command in a folder that holds `model`. Returns its exit, output and messages."""
    monkeypatch.chdir(tmp_path)
    for name, value in (("handlers", []), ("propagate", True)):
        monkeypatch.setattr(logger, name, value)
    untrained.save("model")

    def run(line):
        with pytest.raises(SystemExit) as stop, warnings.catch_warnings(action="default"):
            main(shlex.split(line))
        return (stop.value.code, *capsys.readouterr())

    yield run
    logger.setLevel(logging.NOTSET)
