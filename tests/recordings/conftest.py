import pytest

from tests.recordings.helpers import read_path


@pytest.fixture
def save(tmp_path):
    def write(content, name="seal.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(save):
    return lambda content, name="seal.csv", **options: read_path(save(content, name), **options)
