"""Which source of a covariate wins: the tag's own channel, its constant, a shared series, the default.

The constant or the series is chosen here, once. `pipeline/resolve.py` does the rest, step by step.
"""

from collections.abc import Callable, Iterable, Mapping

from rtclassify.covariates.series import CovariateSeries

CovariateValues = Mapping[str, float | str | CovariateSeries]


def chosen_sources(
    names: Iterable[str],
    constants: Mapping[str, float | str],
    series_of: Callable[[str], CovariateSeries | None],
) -> CovariateValues:
    chosen = {name: constants[name] if name in constants else series_of(name) for name in names}
    return {name: source for name, source in chosen.items() if source is not None}


def levels_in(source: float | str | CovariateSeries | None) -> tuple[str, ...]:
    if isinstance(source, CovariateSeries):
        return source.labels
    return (source,) if isinstance(source, str) else ()
