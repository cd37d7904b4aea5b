"""The routes that answer with data. docs/page.md describes each."""

import math
import time
from collections.abc import Callable

from aiohttp import web

from rtclassify.clocktime import DAY_S, find_zone
from rtclassify.errors import InputError
from rtclassify.station.storage.status import TagStatus, station_problems, trouble_first
from rtclassify.station.tags.view import StationView
from rtclassify.station.web import metrics, past, shapes
from rtclassify.station.web.download import Downloads
from rtclassify.station.web.serving import json_response, number
from rtclassify.station.web.shapes import Shape
from rtclassify.station.web.worker import Worker

TAGS_DESCRIBED_PER_S = 1000
MAX_TAGS_PER_ANSWER = 1000
MAX_RANGE_S = 32 * DAY_S
EARLIEST, LATEST = -1e10, 1e11
NO_STORE = "This station stores nothing. Start it with --state-dir to keep a history."


class Api:
    def __init__(self, view: StationView, worker: Worker, downloads: Downloads) -> None:
        self._view, self._worker, self._downloads = view, worker, downloads
        self._herd: list[TagStatus] = []
        self._stale_at = -math.inf

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/station", self.station),
            web.get("/api/tags", self.tags),
            web.get("/api/tag", self.tag),
            web.get("/api/history", self.history),
            web.get("/api/alerts", self.alerts),
            web.get("/api/export", self.export, allow_head=False),
            web.get("/healthz", self.health),
            web.get("/metrics", self.metrics),
        ]

    async def station(self, _: web.Request) -> web.Response:
        return json_response(shapes.station_shape(self._view.station(), self._tags()))

    async def tags(self, request: web.Request) -> web.Response:
        offset = int(number(request, "offset", 0, 0, 1e9))
        limit = int(number(request, "limit", MAX_TAGS_PER_ANSWER, 0, MAX_TAGS_PER_ANSWER))
        words, found = request.query.get("search", "").casefold().split(), self._tags()
        if words:
            found = [tag for tag in found if matches(tag, words)]
        shown = found[offset : offset + limit]
        return json_response({"total": len(found), "tags": [shapes.tag_shape(tag) for tag in shown]})

    async def tag(self, request: web.Request) -> web.Response:
        tag = self._asked_for(request)
        signal = self._view.signal(tag.tag) if tag.sends == "samples" else None
        recent = self._view.decisions(tag.tag)
        shape = shapes.tag_shape(tag)
        shape["signal"] = signal and {
            "channels": signal.channels,
            "time": signal.times.round(4).tolist(),
            "samples": signal.samples.clip(-1e30, 1e30).round(4).tolist(),
        }
        shape["decisions"] = recent and {
            "final": recent.final,
            "time": recent.time.tolist(),
            "state": recent.state.tolist(),
            "probs": recent.probs.round(4).tolist(),
        }
        return json_response(shape)

    async def history(self, request: web.Request) -> web.Response:
        tag = self._asked_for(request)
        model = self._view.station().models.get(tag.model or "")
        if model is None or tag.time is None:
            raise web.HTTPNotFound(text="This tag has no decisions yet.")
        end = number(request, "end", tag.time + model.step_s * (tag.sends != "summaries"), EARLIEST, LATEST)
        start = number(request, "start", end - DAY_S, EARLIEST, LATEST)
        if not EARLIEST < start < end <= min(start + MAX_RANGE_S, LATEST):
            raise web.HTTPBadRequest(
                text=f"'end' must follow 'start', by {MAX_RANGE_S // DAY_S} days at most."
            )
        try:
            zone = find_zone(request.query.get("timezone", "UTC"))
        except ValueError:
            raise web.HTTPBadRequest(text="'timezone' must be a name such as Europe/Oslo.") from None
        question = past.Question(tag.tag, model, tag.dated, start, end, "end" not in request.query, zone)

        def job(rest: Callable[[], None]) -> Shape:
            if (opened := self._view.history()) is None:
                raise web.HTTPNotFound(text=NO_STORE)
            with opened as history:
                return past.answer(history, question, rest)

        try:
            return json_response(await self._worker.run(job))
        except InputError as error:
            raise web.HTTPServiceUnavailable(text=str(error)) from None

    async def alerts(self, request: web.Request) -> web.Response:
        tag = request.query.get("tag")
        return json_response({"alerts": [alert for alert in self._view.alerts() if tag in (None, alert.tag)]})

    async def export(self, request: web.Request) -> web.StreamResponse:
        tag, table = self._asked_for(request).tag, request.query.get("table", "decisions")
        if (state_dir := self._view.state_dir) is None:
            raise web.HTTPNotFound(text=NO_STORE)
        given = (name for name in ("start", "end") if name in request.query)
        bounds = {name: number(request, name, 0, EARLIEST, LATEST) for name in given}
        if bounds.get("start", -math.inf) >= bounds.get("end", math.inf):
            raise web.HTTPBadRequest(text="'end' must follow 'start'.")
        return await self._downloads.send(request, state_dir, tag, table, bounds)

    async def health(self, _: web.Request) -> web.Response:
        problems = station_problems(self._view.station())
        return json_response({"ok": not problems, "problems": problems}, 503 if problems else 200)

    async def metrics(self, _: web.Request) -> web.Response:
        text = metrics.render_metrics(self._view.station(), self._tags())
        return web.Response(
            body=text.encode(errors="replace"), headers={"Content-Type": metrics.CONTENT_TYPE}
        )

    def _tags(self) -> list[TagStatus]:
        """All clients share one description of the herd, which is kept the longer the larger the herd."""
        if time.monotonic() >= self._stale_at:
            self._herd = trouble_first(self._view.tags())
            self._stale_at = time.monotonic() + len(self._herd) / TAGS_DESCRIBED_PER_S
        return self._herd

    def _asked_for(self, request: web.Request) -> TagStatus:
        if "tag" not in request.query:
            raise web.HTTPBadRequest(text="Name a tag, as in ?tag=seal-7")
        if (tag := self._view.tag(request.query["tag"])) is None:
            raise web.HTTPNotFound(text="This station knows no tag of that name.")
        return tag


def matches(tag: TagStatus, words: list[str]) -> bool:
    text = " ".join([tag.tag, tag.state or "", *(alert.kind for alert in tag.alerts)]).casefold()
    return all(word in text for word in words)
