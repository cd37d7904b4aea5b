"""Puts the sections together."""

from collections.abc import Callable
from importlib.resources import files

from rtclassify.progress import tracked
from rtclassify.report.context import Context
from rtclassify.report.figures import styled
from rtclassify.report.markup import Html, Section, element
from rtclassify.report.sections import (
    agreement,
    budget,
    correlations,
    covariates,
    densities,
    dwell,
    gallery,
    habitat,
    lags,
    overview,
    parameters,
    prediction,
    residuals,
    sleep,
    splines,
    stretch,
    timeline,
)

SECTIONS: list[Callable[[Context], Section | None]] = [
    overview.section,
    sleep.section,
    timeline.section,
    gallery.section,
    budget.section,
    stretch.section,
    agreement.section,
    densities.section,
    covariates.section,
    habitat.section,
    dwell.section,
    residuals.section,
    prediction.section,
    lags.section,
    correlations.section,
    splines.section,
    parameters.section,
]
HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
)


def render(context: Context, title: str) -> str:
    with styled():
        sections = [own for make in tracked(SECTIONS, "Drawing", len(SECTIONS)) if (own := make(context))]
    return page_of(sections, title)


def page_of(sections: list[Section], title: str) -> str:
    named = {"-".join(each.title.lower().split()): each for each in sections}
    style = Html(files("rtclassify.report").joinpath("style.css").read_text(encoding="utf-8"))
    body = element(
        "body",
        element("h1", title),
        element("nav", *(element("a", each.title, href=f"#{name}") for name, each in named.items())),
        *(element("section", element("h2", each.title), *each.parts, id=n) for n, each in named.items()),
    )
    head = element("head", HEAD, element("title", title), element("style", style))
    return f"<!doctype html>\n{element('html', head, body, lang='en')}\n"
