import pytest

from rtclassify.fitting.methods import fit_dataset
from rtclassify.fitting.options import FitOptions
from tests.fitting.discriminative.animals import QUICK, animal, dataset, write


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("animals")
    return [write(folder / f"{seed}.csv", *animal(seed)) for seed in range(4)]


@pytest.fixture(scope="session")
def data(files):
    return dataset(files[:3])


@pytest.fixture(scope="session")
def model(data):
    return fit_dataset(QUICK, data, FitOptions())
