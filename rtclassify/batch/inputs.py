"""Opens recordings, and what goes with them, for a model or a recipe."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
from msgspec.structs import replace

from rtclassify.axes import same_axes
from rtclassify.batch.tag_hints import suggest_tags
from rtclassify.batch.workers import Workers
from rtclassify.covariates.series import CovariateSeries
from rtclassify.covariates.sources import CovariateValues, chosen_sources
from rtclassify.covariates.tables import read_covariates
from rtclassify.errors import InputError
from rtclassify.features.calibration import Calibration
from rtclassify.features.source import Source
from rtclassify.model.details import Details
from rtclassify.model.model import Model
from rtclassify.model.recipe import Recipe
from rtclassify.recordings.files.text import read_toml
from rtclassify.recordings.labels.label_table import LabelTable, check_one_source_of_labels, read_label_table
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.sources import Recording, checked, open_recordings
from rtclassify.schema import explain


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

    def under(self, shape: Recipe | Model) -> "Inputs":
        """Flags win over a recipe's `reading`."""
        defaults = shape.reading if isinstance(shape, Recipe) else {}
        try:
            reading = msgspec.convert({**defaults, **msgspec.to_builtins(self.reading)}, ReadOptions)
        except msgspec.ValidationError as error:
            raise InputError(f"The recipe's reading: {explain(error, ReadOptions)}") from None
        return dataclasses.replace(self, reading=reading)

    def recordings(self, source: Source, options: ReadOptions | None = None) -> list[Recording]:
        """With their axes as recorded, since `tag_calibration` maps them."""
        options = options or self.reading
        keep = tuple(dict.fromkeys((*options.keep, *source.input_channels, *source.sampling.feature_names)))
        features = source.sampling.feature_names[:1]
        recordings = open_recordings(self.files, replace(options, keep=keep, features=features, axes=None))
        suggest_tags(recordings)
        return recordings

    def labelled(
        self, source: Source, column: str | None, table: str | Path | None, keep: tuple[str, ...] = ()
    ) -> tuple[list[Recording], LabelTable | None]:
        """With a table, `column` names a column of that."""
        check_one_source_of_labels(self.reading, table)
        options = replace(self.reading, label=column or self.reading.label)
        recordings = self.recordings(
            source, replace(options, label=None if table else options.label, keep=keep)
        )
        return recordings, read_label_table(table, checked(options), recordings=recordings) if table else None

    def covariate_values(self, names: Sequence[str]) -> CovariateValues:
        for name in self.constants:
            if name not in names:
                known = f"The covariates are {', '.join(names)}" if names else "No covariates are used here"
                raise InputError(f"--set names '{name}'. {known}.")
        readings = read_covariates(self.covariates, names, checked(self.reading)) if self.covariates else {}
        series = {name: CovariateSeries(own, capacity=0) for name, own in readings.items()}
        return chosen_sources(names, self.constants, series.get)

    def tag_calibration(self) -> Calibration | None:
        """From --calibration and --axes together."""
        own = None
        if self.calibration:
            try:
                own = msgspec.convert(read_toml(Path(self.calibration)), Calibration)
            except msgspec.ValidationError as error:
                raise InputError(f"{self.calibration}: {explain(error, Calibration)}") from None
        return (own or Calibration()).with_axes(self.reading.axes) if self.reading.axes else own

    def to_remember(self) -> Details:
        """What a model fitted to these will need again."""
        details, calibration = Details(), self.tag_calibration()
        if calibration and not same_axes(calibration.axes, "x,y,z"):
            details["axes"] = calibration.axes
        if self.covariates and (options := self.reading.for_side_tables()):
            details["covariate_table"] = options
        return details
