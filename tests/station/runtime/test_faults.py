"""Short, seeded versions of benchmarks/faults.py."""

import numpy as np

from benchmarks import faults


def test_a_check_fails_whether_python_or_numpy_made_it_and_a_count_of_zero_does_not():
    result = {"python": False, "numpy": np.float64(1) > 2, "passed": np.True_, "count": 0}
    assert faults.failures(result) == ["python", "numpy"]


def test_kills_with_a_bridge_sending(tmp_path):
    result = faults.kills(tmp_path, count=3, seed=3)
    assert not faults.failures(result), faults.describe(result)
    assert result["store equals an unbroken run"]


def test_floods_refused_keys_and_stalled_readers(tmp_path):
    result = faults.flood(tmp_path, names=3000, oversized=20, seconds=1500)
    assert not faults.failures(result), faults.describe(result)
    assert result["new names refused"] > 2000


def test_memory_files_and_disk_stay_flat(tmp_path):
    result = faults.in_fresh_process(faults.soak, tmp_path, days=0.5, tags=2, disk_mb=5)
    assert result["evictions"] and result["times that old decisions were dropped"]
    assert not faults.failures(result), faults.describe(result)
