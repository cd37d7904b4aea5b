"""From recordings and the labels so far to a table of stretches to label."""

from dataclasses import replace
from pathlib import Path

from rtclassify.batch.inputs import Inputs
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.errors import InputError
from rtclassify.fitting.data.loading import Labelling, load_dataset
from rtclassify.fitting.suggestion.choice import suggest
from rtclassify.recordings.labels.sheet import Sheet, read_sheet


def suggested_sheet(inputs: Inputs, labelling: Labelling, count: int, length_s: float, seed: int) -> Sheet:
    """Rows of an earlier sheet are not asked again, even if they were left blank."""
    table = Path(labelling.table or "")
    earlier = read_sheet(table) if table.is_file() and inputs.reading.labels_offset is None else None
    if earlier and not any(span.label for span in earlier.spans):
        labelling = replace(labelling, table=None)
    wanted = labelling.column or labelling.table or inputs.reading.label_from
    data = load_dataset(
        load_recipe("behaviour"), inputs, replace(labelling, unsupervised=not wanted, group="tag")
    )
    origins = {part.tag: part.origin for part in reversed(data.parts)}
    asked = (
        [span.moved(0 if earlier.dated else origins.get(span.tag, 0)) for span in earlier.spans]
        if earlier
        else []
    )
    if not (chosen := suggest(data, count, length_s, seed, asked)):
        raise InputError("Every step is labelled already, so there is nothing to suggest.")
    dated = all(part.dated for part in data.parts) and (earlier is None or earlier.dated)
    return Sheet(sorted(span.moved(0 if dated else -origins[span.tag]) for span in chosen), dated)


def check_unfilled(output: Path) -> None:
    """Running the same command again must not cost the labels that were typed into its table."""
    if output.is_file() and output.stat().st_size and output.suffix.lower() == ".csv":
        sheet = read_sheet(output)
        if sheet is None or any(span.label for span in sheet.spans):
            raise InputError(
                f"{output} exists, and may hold labels. Choose another name, or delete it first."
            )
