"""Groups that cannot be left out fairly."""

import logging

import numpy as np

from rtclassify.fitting.data.dataset import Dataset
from rtclassify.recordings.notes import listed

log = logging.getLogger(__name__)


def warn_of_untrained(data: Dataset) -> None:
    """A label that one group alone has is unknown to the model that is scored on that group."""
    alone = [
        name
        for code, name in enumerate(data.label_names)
        if len(np.unique(data.group_of[data.labels == code])) == 1
    ]
    if alone:
        log.warning(
            "Only one group has the label%s %s. When it is left out, that label was never trained on, so "
            "all its steps are wrong. Make each group an animal (--tag-from, then --group tag), or pass "
            "--ignore-label.",
            "s" * (len(alone) > 1),
            listed(alone, 10),
        )
