"""Reduces a stream to its table of steps, with the kernels that do so live."""

from collections.abc import Sequence
from dataclasses import replace

from rtclassify.blocks import Block
from rtclassify.covariates.spec import Covariate
from rtclassify.errors import InputError
from rtclassify.features.source import Source
from rtclassify.pipeline.inputs import available_features
from rtclassify.pipeline.pipeline import steps_pipeline
from rtclassify.pipeline.stream import Stream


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
