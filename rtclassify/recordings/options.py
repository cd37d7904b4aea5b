"""What a user can say about their files, to override what the reader would guess."""

import msgspec

SIDE_TABLE_OPTIONS = ("timezone", "date_order", "decimal")
LABEL_OPTIONS = ("label_from", "labels_offset", "labels_timezone")


class ReadOptions(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    rate: float | None = None
    """Rows are evenly spaced at this rate from the first stamp; the other stamps are ignored."""
    start: str | float | None = None
    """Drop rows before this: a date and time, or seconds on the file's own clock."""
    end: str | float | None = None
    """Drop rows from this time on."""
    columns: str | None = None
    """Either `ax=Surge,time=3` (by name or position), or every column in order: `time,-,ax,ay,az`."""
    units: str | None = None
    """Of acceleration: g, mg, m/s2, or a number of counts per g."""
    timezone: str | None = None
    """Of stamps that name none: `Europe/Oslo` or `+02:00`. The default is UTC."""
    date_order: str | None = None
    """dmy, mdy or ymd."""
    decimal: str | None = None
    axes: str | None = None
    """The recorded axes that point forward, right and up, such as `y,-x,z`."""
    label: str | None = None
    """The column to deliver as `block.text["label"]`."""
    tag_from: str | None = None
    """What names the animal: `folder`, `file`, or a pattern such as `{tag}_*`. Numbered parts join."""
    label_from: str | None = None
    """Likewise, for files of one label each."""
    labels_offset: str | float | None = None
    """Added to a label table's times; or the date and time of its zero."""
    labels_timezone: str | None = None
    """Of a label table, if it is not that of the recordings."""
    keep: tuple[str, ...] = ()
    """Further columns, delivered under these names if present: numbers as channels, others as text."""
    features: tuple[str, ...] = ()
    """A table with all of these columns needs neither acceleration nor a time column."""

    def for_side_tables(self) -> dict[str, str]:
        return {name: value for name in SIDE_TABLE_OPTIONS if (value := getattr(self, name))}
