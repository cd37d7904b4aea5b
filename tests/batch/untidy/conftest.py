"""Commands run in this process, and a model to give them."""

import logging
import shlex

import pytest

from rtclassify.cli.main import build_app
from tests.batch.untidy.helpers import ewe, save


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    save(folder / "ewe.csv", ewe())
    build_app(["fit"])(
        ["fit", "activity", str(folder / "ewe.csv"), "-o", str(folder / "m.json")], standalone_mode=False
    )
    return folder / "m.json"


@pytest.fixture(autouse=True)
def run(tmp_path, monkeypatch, caplog, capsys):
    """A command, in this process. Returns all that it said."""
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO)

    def command(line):
        caplog.clear()
        capsys.readouterr()
        arguments = shlex.split(line)
        build_app(arguments)(arguments, standalone_mode=False)
        return "\n".join([*(m for m in caplog.messages if "Compiling" not in m), capsys.readouterr().out])

    return command
