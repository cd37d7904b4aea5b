"""Suits a recipe to a tag that samples too slowly for its steps or its frequencies."""

from msgspec.structs import replace

from rtclassify.blocks import ACCELERATION
from rtclassify.errors import InputError
from rtclassify.features.plan import channels_of, window_of
from rtclassify.features.spec import MAX_MISSING_STEPS, Feature
from rtclassify.model.recipe import Recipe
from rtclassify.recordings.notes import listed

STEP_SAMPLES = 4  # the fewest that give a spread, a correlation and a frequency
ROUND_STEPS_S = (2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 7200, 14400)
FAST_SAMPLES = 100  # a feature that fails even with so many a hop is the recipe's fault, and is refused


def samples_in(hop_s: float, rate: float) -> int:
    return max(1, round(rate * hop_s))


def suited_to(recipe: Recipe, rate: float) -> tuple[Recipe, str]:
    """With what to tell the user, or "" if the recipe does as it is. A paper's fixed design is left alone."""
    used = [each for each in recipe.features if each.name in recipe.used_features and each.statistic]
    fixed = recipe.rate or recipe.coarse or recipe.burst_interval_s or recipe.body_frame
    if fixed or ACCELERATION[0] not in channels_of(recipe, used):
        return recipe, ""
    wanting = {each.name for each in used if _works(each, FAST_SAMPLES, recipe.hop_s)} & _failing(
        recipe, rate
    )
    if not wanting and rate * recipe.hop_s > 0.75:
        return recipe, ""
    note = "The recordings have " + (
        f"{rate:.4g} samples a second" if rate > 1 else f"a sample every {1 / rate:.4g} s"
    )
    if samples_in(recipe.hop_s, rate) < STEP_SAMPLES:
        hop_s, recipe = recipe.hop_s, _stretched(recipe, _step_for(rate))
        note += (
            f", too few for a step of {hop_s:g} s. So a step is {recipe.hop_s:g} s, and the windows and the "
            "lag are as much longer. Movement faster than the samples is not seen"
        )
    lost = wanting & _failing(recipe, rate)
    if lost and lost != set(recipe.used_features):
        note += f". At that rate {listed(sorted(lost), 6)} cannot be computed, and {len(lost)} are left out"
        recipe = _without(recipe, lost)
    return recipe, note + "."


def _works(feature: Feature, hop: int, hop_s: float) -> bool:
    try:
        window_of(feature, hop, hop / hop_s)
    except InputError:
        return False
    return True


def _failing(recipe: Recipe, rate: float) -> set[str]:
    hop = samples_in(recipe.hop_s, rate)
    return {each.name for each in recipe.features if not _works(each, hop, recipe.hop_s)}


def _step_for(rate: float) -> float:
    """A round one, if it holds a whole number of samples."""
    for step_s in ROUND_STEPS_S:
        samples = round(step_s * rate)
        if STEP_SAMPLES <= samples <= 2 * STEP_SAMPLES and abs(samples / (step_s * rate) - 1) < 0.02:
            return float(step_s)
    return float(f"{STEP_SAMPLES / rate:.4g}")


def _stretched(recipe: Recipe, hop_s: float) -> Recipe:
    def longer(seconds: float) -> float:
        return round(seconds * hop_s / recipe.hop_s, 6)

    signals, gap_s = recipe.signals, recipe.max_gap_s
    return replace(
        recipe,
        hop_s=hop_s,
        lag_s=longer(recipe.lag_s),
        max_gap_s=gap_s and min(max(gap_s, hop_s), MAX_MISSING_STEPS * hop_s),
        signals=replace(signals, static_s=longer(signals.static_s), hold_s=max(signals.hold_s, hop_s)),
        features=tuple(replace(f, window_s=f.window_s and longer(f.window_s)) for f in recipe.features),
    )


def _without(recipe: Recipe, lost: set[str]) -> Recipe:
    def kept(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name in names if name not in lost)

    return replace(
        recipe,
        features=tuple(each for each in recipe.features if each.name not in lost),
        emissions=tuple(
            replace(each, features=kept(each.features)) for each in recipe.emissions if kept(each.features)
        ),
        order_by=None if recipe.order_by in lost else recipe.order_by,
        classifier=replace(recipe.classifier, monitor=kept(recipe.classifier.monitor)),
    )
