import pytest

from tests.workbench.helpers import write_recording


@pytest.fixture
def ewe(tmp_path, monkeypatch):
    """An unlabelled recording in the current folder."""
    monkeypatch.chdir(tmp_path)
    return write_recording(tmp_path / "ewe.csv")


@pytest.fixture
def unprepared(monkeypatch):
    """For tests that fit nothing, and so need no features."""
    monkeypatch.setattr("rtclassify.workbench.session.PREPARED_ROWS", 0)
