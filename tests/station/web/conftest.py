import pytest

from tests.station.web.helpers import fill, served


@pytest.fixture(scope="package")
def farm(tmp_path_factory):
    """A running station that tests only read."""
    state_dir = tmp_path_factory.mktemp("farm") / "state"
    with served(name="farm", state_dir=state_dir, alerts={"hold_s": 0}) as bench:
        fill(bench)
        yield bench
