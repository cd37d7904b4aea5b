"""What a user would write in place of `classify`: the activity recipe in pandas, numpy and hmmlearn.

python benchmarks/archive_rival.py MODEL.json IN.csv OUT.csv [c|pyarrow]

It does less than `classify`: it trusts the rate, leaves the times as they are, and looks for no gaps.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from hmmlearn.hmm import GaussianHMM


def running_mean(values: np.ndarray, width: int) -> np.ndarray:
    sums = np.pad(values, ((width // 2 + 1, width // 2), (0, 0)), "edge").cumsum(axis=0)
    return (sums[width:] - sums[:-width]) / width


def features(acceleration: np.ndarray, rate: int) -> np.ndarray:
    static = running_mean(acceleration, 2 * rate + 1)
    vedba = np.linalg.norm(acceleration - static, axis=1).reshape(-1, rate)
    pitch = np.arcsin(static[:, 0] / np.linalg.norm(static, axis=1)).reshape(-1, rate)
    padded = np.pad(acceleration, ((rate // 2, rate - rate // 2), (0, 0)), "edge")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * rate, axis=0)[::rate]
    wiggliness = (np.abs(np.fft.rfft(windows)[..., 1:11]) ** 2).sum(axis=(1, 2))
    return np.column_stack(
        [np.log(vedba.mean(axis=1)), pitch.mean(axis=1), np.log(pitch.std(axis=1)), np.log(wiggliness)]
    )


def main(model_path: str, recording: str, output: str, engine: str = "c") -> None:
    model = json.loads(Path(model_path).read_text())
    states, rate, by_state = model["states"], round(model["rate"]), model["emissions"][0]["by_state"]
    hmm = GaussianHMM(len(states), "full", implementation="scaling")
    hmm.n_features, hmm.startprob_ = 4, np.full(len(states), 1 / len(states))
    hmm.transmat_ = np.array(model["process"]["transitions"])
    hmm.means_, hmm.covars_ = (np.array([each[key] for each in by_state]) for key in ("mean", "covariance"))
    table = pd.read_csv(recording, engine=engine)
    probs = hmm.predict_proba(features(table[["ax", "ay", "az"]].to_numpy(), rate))
    decisions = pd.DataFrame(probs, columns=[f"p_{name}" for name in states])
    decisions.insert(0, "state", np.array(states)[probs.argmax(axis=1)])
    decisions.insert(0, "time", table["time"].iloc[::rate].to_numpy())
    decisions.to_csv(output, index=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
