"""Opens recordings, and what goes with them, for a model or a recipe."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
from msgspec.structs import replace

from rtclassify.batch.workers import Workers
from rtclassify.covariates import CovariateSeries
from rtclassify.errors import InputError
from rtclassify.features.calibration import Calibration
from rtclassify.features.source import Source
from rtclassify.recordings.covariate_tables import read_covariate_table
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.sources import Recording, open_recordings
from rtclassify.recordings.text import read_toml
from rtclassify.schema import explain

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """The user's files, and how to read them."""

    files: Sequence[str | Path]
    reading: ReadOptions = field(default_factory=ReadOptions)
    covariates: str | Path | None = None
    """A table of station-wide covariates."""
    constants: Mapping[str, float | str] = field(default_factory=dict)
    calibration: str | Path | None = None
    workers: Workers = field(default_factory=Workers)

    def side_files(self) -> list[str | Path]:
        return [path for path in (self.covariates, self.calibration) if path]

    def options(self, defaults: Mapping[str, str | float]) -> ReadOptions:
        """Flags win over a recipe's `reading`."""
        try:
            return msgspec.convert({**defaults, **msgspec.to_builtins(self.reading)}, ReadOptions)
        except msgspec.ValidationError as error:
            raise InputError(f"The recipe's reading: {explain(error, ReadOptions)}") from None

    def recordings(self, source: Source, options: ReadOptions | None = None) -> list[Recording]:
        options = options or self.reading
        keep = (*options.keep, *source.input_channels, *source.sampling.feature_names)
        features = source.sampling.feature_names[:1]
        return open_recordings(
            self.files, replace(options, keep=tuple(dict.fromkeys(keep)), features=features)
        )

    def covariate_values(self, names: Sequence[str]) -> dict[str, float | str | CovariateSeries]:
        known = f"The covariates are {', '.join(names)}" if names else "No covariates are used here"
        for name in self.constants:
            if name not in names:
                raise InputError(f"--set names '{name}'. {known}.")
        values: dict[str, float | str | CovariateSeries] = dict(self.constants)
        if self.covariates:
            options = ReadOptions(
                timezone=self.reading.timezone, date_order=self.reading.date_order, keep=tuple(names)
            )
            readings = [each for each in read_covariate_table(self.covariates, options) if each.name in names]
            if not readings:
                raise InputError(f"{self.covariates} has no column named after a covariate. {known}.")
            for name in {each.name for each in readings} - set(values):
                values[name] = CovariateSeries(
                    ((each.t, each.value) for each in readings if each.name == name), capacity=0
                )
        return values

    def tag_calibration(self) -> Calibration:
        if self.calibration is None:
            return Calibration()
        try:
            return msgspec.convert(read_toml(Path(self.calibration)), Calibration)
        except msgspec.ValidationError as error:
            raise InputError(f"{self.calibration}: {explain(error, Calibration)}") from None
