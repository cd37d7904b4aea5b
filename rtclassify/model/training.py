"""A recipe's settings for the discriminative method."""

from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta

from rtclassify.errors import InputError
from rtclassify.schema import Name, Spec, check_distinct


class Training(Spec, frozen=True, kw_only=True):
    """Settings of the discriminative method. docs/behaviour.md describes them."""

    networks: Annotated[int, Meta(ge=0, le=20)] = 5
    hidden: Annotated[tuple[Annotated[int, Meta(ge=1, le=256)], ...], Meta(max_length=4)] = (128, 64)
    epochs: Annotated[int, Meta(ge=1, le=1000)] = 20
    penalty: Annotated[float, Meta(ge=0, le=1e6)] = 10.0
    trees: Annotated[int, Meta(ge=0, le=1000)] = 0
    mirror: bool = True
    tilt_deg: Annotated[float, Meta(ge=0, le=30)] = 0.0
    eight_bit: bool = False
    monitor: Annotated[tuple[Name, ...], Meta(max_length=50)] = ()
    monitor_components: Annotated[int, Meta(ge=1, le=32)] = 12

    def __post_init__(self) -> None:
        if not self.networks and not self.trees:
            raise InputError("networks and trees may not both be 0")
        check_distinct(self.monitor, "monitor")


def check_discriminative(
    settings: Training, features: Sequence[str], process: str, has_emissions: bool
) -> None:
    if has_emissions or process == "conditional":
        raise InputError(
            "the discriminative method reads every feature, so it takes no emissions, and it cannot fit a "
            'conditional process; method = "likelihood" has no such limit'
        )
    for name in (name for name in settings.monitor if name not in features):
        raise InputError(f"classifier.monitor: '{name}' is not among the features")
