"""Serving the page."""

import contextlib
import logging
from collections.abc import Iterator

from rtclassify.station.config import HttpSettings
from rtclassify.station.tags.view import StationView
from rtclassify.station.web.api import Api
from rtclassify.station.web.app import build_app
from rtclassify.station.web.download import Downloads
from rtclassify.station.web.hosting import Site, hosted
from rtclassify.station.web.pacing import Pacer
from rtclassify.station.web.worker import Worker

logger = logging.getLogger(__name__)

MAX_CONNECTIONS = 64


@contextlib.contextmanager
def serve(settings: HttpSettings, view: StationView) -> Iterator[str]:
    """Gives the page's address."""

    @contextlib.contextmanager
    def site() -> Iterator[Site]:
        pacer, downloads = Pacer(), Downloads()
        with contextlib.closing(Worker()) as worker:
            app = build_app(Api(view, worker, downloads), settings.token, pacer)
            yield Site(app, MAX_CONNECTIONS, pacer.rest, lambda: downloads.transport)

    with hosted(settings, site) as url:
        logger.info("The page is at %s", url)
        yield url
