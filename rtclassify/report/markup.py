"""Pieces of the page. Any string that is not `Html` is escaped on its way in."""

import html
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

MAX_ROWS = 200
MAX_COLUMNS = 32
UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")  # one would spoil an SVG


class Html(str):
    """Markup that is known to be safe."""


class Section(NamedTuple):
    title: str
    parts: Sequence[Html]


def printable(text: str) -> str:
    return UNPRINTABLE.sub("?", text)


def element(name: str, *content: str, **attributes: str) -> Html:
    """An attribute may end in an underscore, as `class_` must."""
    inner = "".join(each if isinstance(each, Html) else html.escape(printable(each)) for each in content)
    listed = "".join(f' {key.rstrip("_")}="{html.escape(printable(v))}"' for key, v in attributes.items())
    return Html(f"<{name}{listed}>" if name == "img" else f"<{name}{listed}>{inner}</{name}>")


def paragraph(*content: str) -> Html:
    return element("p", *content)


def note(text: str) -> Html:
    """Says how to read what stands above it."""
    return element("p", text, class_="note")


def warning(text: str) -> Html:
    return element("p", text, class_="warning")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], caption: str = "") -> Html:
    """The first cell of each row names it."""
    rows = list(rows)
    head = element("tr", *(element("th", each, scope="col") for each in headings[:MAX_COLUMNS]))
    body = [
        element("tr", element("th", row[0], scope="row"), *(element("td", c) for c in row[1:MAX_COLUMNS]))
        for row in rows[:MAX_ROWS]
    ]
    parts = [element("caption", caption)] if caption else []
    whole = element("table", *parts, element("thead", head), element("tbody", *body))
    cut = first_of(MAX_ROWS, len(rows), "rows") + first_of(MAX_COLUMNS, len(headings), "columns")
    return element("div", whole, note(cut) if cut else "", class_="table")


def first_of(shown: int, count: int, things: str) -> str:
    """A sentence to add to a caption, if anything was left out."""
    return f" Only the first {shown} of {count:,} {things} are shown." if count > shown else ""


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"
