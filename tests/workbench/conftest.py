import pytest

from tests.workbench.helpers import write_recording


@pytest.fixture
def ewe(tmp_path, monkeypatch):
    """An unlabelled recording in the current folder."""
    monkeypatch.chdir(tmp_path)
    return write_recording(tmp_path / "ewe.csv")
