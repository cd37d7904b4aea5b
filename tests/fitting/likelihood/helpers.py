import msgspec

from rtclassify.fitting.methods import fit_dataset
from rtclassify.fitting.options import FitOptions
from rtclassify.model.recipe import Recipe
from rtclassify.simulation.steps import simulate_steps
from tests.engine import zoo

XY = {"features": [{"name": "x"}, {"name": "y"}], "starts": 3}


def recipe(**content):
    return msgspec.convert(XY | content, Recipe)


def fit(shape, data, **options):
    return fit_dataset(shape, data, FitOptions(**options))


def separated(count=1500, seed=0):
    emissions = [zoo.normals("x", -3, 0, 3), zoo.gammas("y", (1, 0.5), (2, 1), (4, 2))]
    truth = zoo.model("markov", emissions=emissions, rate=None, features=XY["features"])
    return truth, simulate_steps(truth, count, seed=seed)
