import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public recordings, which may not be redistributed with the project."""
    folder = os.environ.get("RTCLASSIFY_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set RTCLASSIFY_DATA to the folder of real recordings")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def cli():
    """Runs the real command. It must succeed unless `fails`, and may never end in a traceback."""

    def run(*arguments, fails=False, **options):
        command = [sys.executable, "-m", "rtclassify", *map(str, arguments)]
        result = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
        assert "Traceback" not in result.stderr, result.stderr
        assert (result.returncode != 0) == fails, result.stderr
        return result

    return run
