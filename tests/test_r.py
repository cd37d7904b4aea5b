"""The R script, in real R. momentuHMM itself is not run: the fit is a list shaped as it returns one."""

import json
import shutil
import subprocess
from importlib.resources import files

import numpy as np
import pytest

import rtclassify

pytestmark = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R with jsonlite")

FIT = """
states <- c("rest", "forage", "travel")
rows <- function(...) { values <- rbind(...); colnames(values) <- states; values }
beta <- rbind(c(-2, -3, -1, -2.5, -4, -1.5), c(3, 0, -2, 1, 0, 4) / 10, c(0.5, -0.5, 0, 0, 1, 0), (1:6) / 20)
dimnames(beta) <- list(
  c("(Intercept)", "wind", "tideflood", "wind:tideflood"),
  c("1 -> 2", "1 -> 3", "2 -> 1", "2 -> 3", "3 -> 1", "3 -> 2")
)
data <- data.frame(
  ID = "a", odba = c(0, 0.3, 0.1, 1.2, 0.9), pitch = c(0.1, -0.4, NA, 0, 0.2), wind = c(1, 2, 5, 3, 0.5),
  tide = factor(c("ebb", "ebb", "flood", "flood", "ebb"))
)
fit <- list(
  data = data, stateNames = states, mod = list(minimum = 12.5),
  conditions = list(dist = list(odba = "gamma", pitch = "norm"), stationary = FALSE, formula = ~ wind * tide),
  mle = list(
    odba = rows(mean = c(0.05, 0.3, 1), sd = c(0.04, 0.2, 0.5), zeromass = c(0.2, 0.01, 0)),
    pitch = rows(mean = c(0, -0.5, 0.1), sd = c(0.1, 0.3, 0.2)),
    beta = beta, delta = rows("ID:a" = c(0.5, 0.3, 0.2))
  )
)
"""
FILTER = """
design <- model.matrix(fit$conditions$formula, data)
belief <- fit$mle$delta[1, ]
for (row in seq_len(nrow(data))) {
  if (row > 1) {
    odds <- diag(3)
    odds[!diag(3)] <- exp(design[row, ] %*% beta)
    belief <- drop(belief %*% (t(odds) / colSums(odds)))
  }
  own <- fit$mle$odba
  spread <- (1 - own[3, ]) * dgamma(data$odba[row], (own[1, ] / own[2, ])^2, own[1, ] / own[2, ]^2)
  belief <- belief * if (data$odba[row] == 0) own[3, ] else spread
  if (!is.na(data$pitch[row])) {
    belief <- belief * dnorm(data$pitch[row], fit$mle$pitch[1, ], fit$mle$pitch[2, ])
  }
  belief <- belief / sum(belief)
  cat(format(belief, digits = 15), "\\n")
}
"""


def in_r(folder, code):
    shutil.copy(files("rtclassify") / "r" / "rtclassify.R", folder)
    (folder / "test.R").write_text(f'source("rtclassify.R")\n{FIT}\n{code}')
    result = subprocess.run(["Rscript", "test.R"], cwd=folder, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_a_written_model_filters_as_r_does_and_its_outputs_read_back(cli, tmp_path):
    write = """
    write_rtclassify_model(fit, "model.json", hop_s = 10)
    time <- sprintf("2026-03-01T12:00:%02d.500Z", 10 * (0:4))
    write.csv(cbind(time, tag = "007", data[-1]), "steps.csv", row.names = FALSE, na = "")
    """
    expected = np.loadtxt(in_r(tmp_path, write + FILTER).splitlines())
    cli("classify", "model.json", "steps.csv", "-o", "states.csv", "--lag", "0", cwd=tmp_path)
    read = """
    states <- read_rtclassify("states.csv")
    model <- read_rtclassify_model("model.json")
    cat(jsonlite::toJSON(digits = NA, list(
      tag = levels(states$tag), time = as.numeric(states$time),
      probs = as.matrix(states[paste0("p_", model$states)]),
      effect = model$process$effects[["tide=flood"]]["travel", "rest"]
    )))
    """
    found = json.loads(in_r(tmp_path, read))
    np.testing.assert_allclose(found["probs"], expected, atol=1e-4)
    assert (found["tag"], found["time"][1], found["effect"]) == (["007"], 1772366410.5, [1])


def test_features_are_taken_from_another_model_so_that_raw_samples_can_be_classified(tmp_path):
    features = [{"name": name, "statistic": "mean", "of": [name]} for name in ("roll", "odba", "pitch")]
    (tmp_path / "like.json").write_text(json.dumps({"rate": 25, "hop_s": 2, "features": features}))
    code = """
    fit$mle$beta <- beta[1, , drop = FALSE]
    fit$conditions$stationary <- TRUE
    write_rtclassify_model(fit, "model.json", like = "like.json", lag_s = 4)
    """
    in_r(tmp_path, code)
    model = rtclassify.load(tmp_path / "model.json")
    assert (model.feature_names, model.lag_s, model.process.initial) == (("odba", "pitch"), 4, None)
    still = np.random.default_rng(0).normal([0, 0, 1], 0.01, (1000, 3))
    assert set(rtclassify.Classifier(model).push(still).state) == {0}


def test_what_cannot_be_written_is_refused_with_the_remedy(tmp_path):
    code = """
    try_it <- function(changed) {
      cat(tryCatch(write_rtclassify_model(changed, "m.json", hop_s = 1), error = conditionMessage))
    }
    other <- fit; other$conditions$dist$pitch <- "wrpcauchy"; try_it(other)
    other <- fit; other$mle$odba <- matrix(1:9, 1, dimnames = list("[1,]")); try_it(other)
    other <- fit; rownames(other$mle$beta)[2] <- "I(wind^2)"; try_it(other)
    """
    said = in_r(tmp_path, code)
    assert all(part in said for part in ("'pitch' is wrpcauchy", "without a DM", "'I(wind^2)' is no column"))
    assert not (tmp_path / "m.json").exists()
