"""A Gaussian HMM fitted by us and by hmmlearn, from the same start."""

import copy
import time

import numpy as np
from hmmlearn.hmm import GaussianHMM

from benchmarks.papers.table import Row
from rtclassify import from_hmmlearn
from rtclassify.fitting.likelihood.climb import polish, run_em
from rtclassify.fitting.likelihood.expectation import Evidence
from rtclassify.fitting.likelihood.objective import Objective
from rtclassify.simulation.steps import simulate_steps

STATES, FEATURES = 4, 4


def gaussian_hmm(means, stay):
    model = GaussianHMM(
        STATES, implementation="scaling", init_params="", n_iter=1000, tol=1e-3, covars_prior=0
    )
    model.n_features, model.means_, model.covars_ = FEATURES, means, np.ones((STATES, FEATURES))
    model.startprob_, model.transmat_ = (
        np.full(STATES, 1 / STATES),
        stay * np.eye(STATES) + (1 - stay) / STATES,
    )
    return model


def ours(start, steps):
    objective = Objective(start, Evidence(start, steps), prior=0.0)
    return polish(objective, *run_em(objective, start)).log_likelihood


def rows(quick=False):
    seconds, leads = np.zeros(2), []
    for seed in range(2 if quick else 10):
        rng = np.random.default_rng(seed)
        truth = from_hmmlearn(gaussian_hmm(rng.normal(size=(STATES, FEATURES)), 0.9))
        steps = simulate_steps(truth, 100_000, seed=seed).steps
        data = steps[-FEATURES:].T.copy()
        theirs = gaussian_hmm(data[rng.choice(len(data), STATES)], 0.8)
        start = from_hmmlearn(copy.deepcopy(theirs))
        if not seed:
            ours(start, steps[:, :500])
        times = [time.process_time()]
        reached = ours(start, steps)
        times.append(time.process_time())
        theirs.fit(data)
        seconds += np.diff([*times, time.process_time()])
        leads.append(reached - theirs.score(data))
    shown = f"{min(leads):+.3f} at worst, {max(leads):+.3f} at best"
    yield Row(
        f"Log-likelihood less hmmlearn's, {len(leads)} sets of 100,000 steps", shown, "", min(leads) > -0.001
    )
    shown = f"{seconds[1] / seconds[0]:.1f} times as fast ({seconds[0]:.1f} s against {seconds[1]:.1f} s)"
    yield Row("CPU time for those fits", shown, "", seconds[1] / seconds[0] >= 3)
