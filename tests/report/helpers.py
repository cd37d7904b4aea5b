"""Renders pages, and reads them back."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

from rtclassify.report.context import Context, Decoded
from rtclassify.report.page import render
from rtclassify.simulation.steps import simulate_steps
from tests.fitting.datasets import dataset_of


class Page(HTMLParser):
    """`sections` has each one's text by its id, and `drawn` the texts in all figures."""

    def __init__(self, markup):
        super().__init__()
        self.tags, self.links, self.sections, self.drawn, self._id = [], [], {}, [], None
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        own = dict(attributes)
        self.tags.append(tag)
        self.links += [own[name] for name in ("href", "src") if name in own]
        self._id = own["id"] if tag == "section" else self._id
        if tag == "img":
            image = ElementTree.fromstring(base64.b64decode(own["src"].partition(",")[2]))
            self.drawn += [each.text for each in image.findall(".//{*}text")]

    def handle_data(self, data):
        if self._id:
            self.sections[self._id] = f"{self.sections.get(self._id, '')} {data}"


def simulated_context(model, steps=400, labelled=False, **options):
    simulated = simulate_steps(model, steps, **options)
    data = dataset_of(model, [simulated.steps], [simulated.states] if labelled else None, dated=True)
    return Context(model, Decoded(model, data))


def page_of(context):
    return Page(render(context, "A report"))
