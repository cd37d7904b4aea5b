"""One tag's stream, from samples to decisions."""

import functools
import math
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from rtclassify.blocks import Block, Floats
from rtclassify.covariates.sources import CovariateValues
from rtclassify.decisions import Decisions, Estimate
from rtclassify.errors import InputError
from rtclassify.features.calibration import Calibration
from rtclassify.features.spec import whole_steps
from rtclassify.model.model import Model
from rtclassify.pipeline.back import Decoding, row_format
from rtclassify.pipeline.inputs import available_features, check_classifiable, check_mounting, warn_of_missing
from rtclassify.pipeline.offline import decode
from rtclassify.pipeline.pipeline import model_pipeline
from rtclassify.pipeline.snapshot import pack_snapshot, restore_state, unpack_snapshot
from rtclassify.pipeline.stream import Stream

Lag = float | Literal["full"]


class Classifier:
    """Classifies one tag's samples as they arrive. Use it from one thread at a time.

    lag: seconds of later data to wait for, floored to whole steps; by default the model's. "full" keeps the
        steps, so its memory grows, and decides them all on `flush`.
    rate, channels: of the input, if not the model's. Channels that name its features skip the feature stage.
    calibration: this tag's own corrections.
    covariates: for each name, this tag's constant or a shared `CovariateSeries`.
    viterbi: states follow the likeliest path, and are released early once it is certain.
    residuals, odba: also fill those fields of the decisions.
    """

    __slots__ = (
        "_covariates",
        "_format",
        "_kept",
        "_log_likelihood",
        "_settings",
        "_stream",
        "model",
        "rate",
    )

    def __init__(
        self,
        model: Model,
        *,
        lag: Lag | None = None,
        rate: float | None = None,
        channels: Sequence[str] | None = None,
        calibration: Calibration | None = None,
        covariates: CovariateValues | None = None,
        viterbi: bool = False,
        residuals: bool = False,
        odba: bool = False,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError("Classifier takes a model, such as rtclassify.load('model.json') returns.")
        lag = checked_lag(model.lag_s if lag is None else lag)
        channels = model.channels if channels is None else tuple(channels)
        ready_made = takes_ready_made(model, channels)
        input_rate = (
            None if ready_made else model.source.checked_input_rate(model.rate if rate is None else rate)
        )
        decoding = (
            None if lag == "full" else Decoding(lag=whole_steps(lag, model.step_s), viterbi=bool(viterbi))
        )
        self.model, self.rate = model, input_rate or 1 / model.step_s
        self._settings = (lag, input_rate, channels, bool(viterbi), bool(residuals), bool(odba))
        self._format = row_format(model, bool(residuals))
        self._stream = Stream(
            model_pipeline(model, input_rate, odba, decoding, residuals), model.covariates, channels
        )
        self._kept: list[Floats] | None = None if decoding else []
        self._log_likelihood, self._covariates = 0.0, covariates
        if not ready_made:
            check_mounting(model, calibration)
        if calibration:
            self._stream.calibrate(calibration)
        if model.covariates:
            self._stream.use_defaults()
            self._stream.set_covariates(covariates or {})

    def push(self, samples: ArrayLike, t: float | None = None) -> Decisions:
        """Take rows x channels, the first at `t` seconds or else following on. Returns what became final."""
        rows = self._stream.push(samples, t)
        return Decisions(rows if self._kept is None else self._keep(rows), self._format)

    def push_block(self, block: Block) -> Decisions:
        """Like `push`, but channels are picked by name, and each row may have a time of its own."""
        rows = self._stream.push_block(block)
        return Decisions(rows if self._kept is None else self._keep(rows), self._format)

    def flush(self) -> Decisions:
        """End the stream, and decide the rest. Later samples begin a new series, at any time."""
        rows = self._stream.act(self._stream.pipeline.end)
        if self._kept is None:
            return Decisions(rows, self._format)
        self._keep(rows)
        decisions, log_likelihood = self._decode_kept(self._kept)
        self._kept.clear()
        self._log_likelihood += log_likelihood
        return decisions

    def provisional(self) -> Decisions:
        """The steps that still wait for their lag, as they look now."""
        if self._kept is not None:
            return self._decode_kept(self._kept)[0]
        return Decisions(self._stream.act(self._stream.pipeline.finish, on_copy=True), self._format)

    @property
    def current(self) -> Estimate | None:
        """The filter's estimate for the newest step; None before the first, and if it was unobserved."""
        pipeline = self._stream.pipeline
        now = (
            Decisions(self._stream.act(pipeline.latest), self._format)
            if pipeline.back
            else self.provisional()
        )
        if not len(now):
            return None
        return Estimate(
            float(now.time[-1]),
            int(now.state[-1]),
            now.probs[-1],
            int(now.coarse_state[-1]),
            now.coarse_probs[-1],
        )

    @property
    def log_likelihood(self) -> float:
        """Of all steps so far; with the full lag, of those flushed."""
        back = self._stream.pipeline.back
        return float(self._stream.field(back.chain, "log_likelihood")) if back else self._log_likelihood

    @property
    def counts(self) -> dict[str, int]:
        """Samples received; dropped as late or duplicate; skipped or repeated to keep time; and gaps."""
        return self._stream.counts()

    def snapshot(self) -> bytes:
        """Everything needed to go on, except the model and any `CovariateSeries`."""
        if self._kept is not None:
            raise InputError('A classifier with lag="full" has no snapshot. Give a lag in seconds.')
        settings = dict(zip(SETTINGS, self._settings, strict=True), model=self.model.digest)
        return pack_snapshot(settings, self._stream.pipeline.program, self._stream.state)

    @classmethod
    def restore(cls, model: Model, snapshot: bytes, covariates: CovariateValues | None = None) -> Self:
        """Go on as if the classifier that made the snapshot had never stopped."""
        settings, layout, state = unpack_snapshot(snapshot)
        if settings["model"] != model.digest:
            raise InputError(
                "The snapshot was made with another model. Load that one, or start a new Classifier."
            )
        options = {name: settings[name] for name in SETTINGS}
        restored = cls(
            model, covariates=covariates, calibration=Calibration(), **options
        )  # its state has the true one
        restore_state(restored._stream.pipeline.program, restored._stream.state, layout, state)
        restored._stream.set_covariates(covariates or {})
        return restored

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle goes by way of a snapshot, as kernels know a classifier by its address."""
        return self.restore, (self.model, self.snapshot(), self._covariates)

    def _keep(self, steps: Floats) -> Floats:
        if self._kept is not None and len(steps):
            self._kept.append(steps)
        return np.empty((0, self._format.width))

    def _decode_kept(self, kept: list[Floats]) -> tuple[Decisions, float]:
        steps = np.concatenate([np.empty((0, self._stream.pipeline.width)), *kept]).T
        settings = dict(zip(SETTINGS, self._settings, strict=True))
        return decode(self.model, steps, None, bool(settings["viterbi"]), bool(settings["residuals"]))


SETTINGS = ("lag", "rate", "channels", "viterbi", "residuals", "odba")


def checked_lag(lag: Any) -> Lag:
    if lag == "full":
        return "full"
    try:
        if 0 <= float(lag) < math.inf:
            return float(lag)
    except (TypeError, ValueError):
        pass
    raise InputError(f"The lag is {lag!r}. Give a number of seconds, 0 or more, or 'full'.")


@functools.lru_cache(maxsize=64)
def takes_ready_made(model: Model, channels: tuple[str, ...]) -> bool:
    features, ready_made = available_features(model.source, channels)
    if missing := tuple(feature.name for feature in model.features if feature not in features):
        check_classifiable(model, missing)
        warn_of_missing(missing)
    return ready_made
