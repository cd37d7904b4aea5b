"""Reduces a stream to its table of steps, with the kernels that do so live."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from rtclassify.blocks import Block, Floats
from rtclassify.errors import InputError
from rtclassify.features.calibration import Calibration
from rtclassify.features.source import Source
from rtclassify.model.covariates import Covariate
from rtclassify.model.model import Model
from rtclassify.pipeline.inputs import available_features
from rtclassify.pipeline.pipeline import steps_pipeline
from rtclassify.pipeline.stream import CovariateValues, Stream


def open_stream(source: Source, covariates: Sequence[Covariate], first: Block) -> Stream:
    """For input like this block. Covariates that have no value stay NaN."""
    _, ready_made = available_features(source, first.channels)
    if ready_made or source.rate is None:
        source = replace(source, rate=None)
    elif first.rate is None:
        raise InputError(f"The sample rate of '{first.tag}' is unknown. Pass --rate.")
    else:
        source = replace(source, input_rate=source.checked_input_rate(first.rate))
    return Stream(
        steps_pipeline(source, tuple(each.max_age_s for each in covariates)), covariates, first.channels
    )


def extract_in_parts(
    model: Model,
    blocks: Iterable[Block],
    covariates: CovariateValues | None = None,
    calibration: Calibration | None = None,
) -> Iterator[Floats]:
    """One tag's steps, as columns x steps."""
    stream = None
    for block in blocks:
        if stream is None:
            stream = open_stream(model.source, model.covariates, block)
            stream.calibrate(calibration or Calibration())
            stream.use_defaults()
            stream.set_covariates(covariates or {})
        yield stream.push_block(block).T
    if stream:
        yield stream.act(stream.pipeline.end).T


def extract(model: Model, blocks: Iterable[Block], covariates: CovariateValues | None = None) -> Floats:
    return np.ascontiguousarray(np.hstack(list(extract_in_parts(model, blocks, covariates))))
