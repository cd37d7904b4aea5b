"""The page's requests. They are no public interface."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from aiohttp import web
from msgspec import Meta

from rtclassify.clocktime import MAX_TIME_S
from rtclassify.errors import InputError, import_extra
from rtclassify.recordings.labels.sheet import Span
from rtclassify.report.traces.spectrum import spectrum
from rtclassify.report.traces.track import Track
from rtclassify.station.web.serving import json_response
from rtclassify.workbench import jumps, shapes
from rtclassify.workbench.memory import Alignment, Deployment
from rtclassify.workbench.session import Session

T = TypeVar("T")
Time = Annotated[float, Meta(ge=-MAX_TIME_S, le=MAX_TIME_S)]


class OfTag(msgspec.Struct):
    tag: str


class Window(OfTag):
    start: Time
    end: Time
    bins: Annotated[int, Meta(ge=1, le=10_000)] = 1000

    def __post_init__(self) -> None:
        if self.end - self.start < 1e-3:
            raise ValueError("The end must be at least a millisecond after the start")


class FigureWanted(Window, kw_only=True):
    format: Literal["svg", "pdf", "png"]
    channels: list[str]
    colours: dict[str, Annotated[str, Meta(pattern="^#[0-9A-Fa-f]{6}$")]]


class JumpWanted(OfTag):
    to: Literal["bout", "doubt", "unlike"]
    time: Time
    state: str = ""
    back: bool = False


class NextWanted(msgspec.Struct):
    within: Window | None = None


class Edit(msgspec.Struct):
    remove: list[tuple[str, Time, Time, str]] = []
    add: list[tuple[str, Time, Time, str]] = []
    exact: bool = False


class Naming(msgspec.Struct):
    new: str
    old: str | None = None


class Limit(OfTag):
    edge: Literal["start", "end"]
    time: Time | None


class Moment(OfTag):
    time: Time


class Api:
    def __init__(self, session: Session) -> None:
        self._session = session

    def routes(self) -> list[web.RouteDef]:
        reading = self.status, self.window, self.spectrum, self.labels, self.jump, self.gallery
        editing = self.edit, self.name_behaviour, self.name_state, self.limit, self.align, self.shift
        slow = self.prepare, self.next, self.fit, self.find_states, self.save_model, self.figure
        return [
            *(web.get(f"/api/{own.__name__}", answering(own)) for own in reading),
            *(web.post(f"/api/{own.__name__}", answering(own)) for own in (*editing, *slow)),
        ]

    async def status(self, _: web.Request) -> Any:
        try:
            if self._session.book:
                self._session.book.refresh()
        except InputError as error:
            return shapes.status(self._session) | {"notices": [str(error)]}
        return shapes.status(self._session)

    async def window(self, request: web.Request) -> Any:
        asked, shown = await given(request, Window), self._session.shown
        span = asked.start, asked.end, asked.bins
        decided = shown and shown.tracks.get(asked.tag)
        middle = (asked.start + asked.end) / 2
        return shapes.signal(self._track(asked).envelope(*span)) | {
            "states": shapes.states(decided.binned(*span), shown) if shown and decided else None,
            "utc_offset_s": shapes.utc_offset_s(self._session.inputs.reading.timezone, middle),
        }

    async def spectrum(self, request: web.Request) -> Any:
        asked = await given(request, Window)
        found = spectrum(self._track(asked), asked.start, asked.end)
        return found and shapes.spectrum(found)

    async def labels(self, request: web.Request) -> Any:
        tag = (await given(request, OfTag)).tag
        return sorted(span for span in self._session.labels().labelled() if span.tag == tag)

    async def jump(self, request: web.Request) -> Any:
        asked, shown = await given(request, JumpWanted), self._session.model()
        tracks, kind = self._session.deployed(shown.tracks), str(asked.to)
        if asked.to == "bout":
            places = (
                jumps.bouts_of(tracks, shown.states.index(asked.state)) if asked.state in shown.states else {}
            )
        elif asked.to == "doubt":
            places = jumps.doubts(tracks)
        elif not any(map(len, (places := jumps.misfits(tracks, shown.model)).values())):
            places, kind = jumps.oddities(tracks), "odd"
        found = jumps.next_place(
            places, list(self._session.tracks), self._track(asked).tag, asked.time, asked.back
        )
        return found and found._asdict() | {"kind": kind}

    async def gallery(self, _: web.Request) -> Any:
        return shapes.gallery(self._session)

    async def edit(self, request: web.Request) -> Any:
        asked = await given(request, Edit)
        remove, add = ([Span(*own) for own in spans] for spans in (asked.remove, asked.add))
        return self._session.edit_labels(remove, add, asked.exact)._asdict()

    async def name_behaviour(self, request: web.Request) -> Any:
        asked = await given(request, Naming)
        return self._session.name_behaviour(asked.old, asked.new)._asdict()

    async def name_state(self, request: web.Request) -> None:
        asked = await given(request, Naming)
        self._session.name_state(asked.old or "", asked.new)

    async def limit(self, request: web.Request) -> None:
        asked, memory = await given(request, Limit), self._session.memory
        tag, known = self._track(asked).tag, memory.now.deployments
        changed = msgspec.structs.replace(known.get(tag, Deployment()), **{asked.edge: asked.time})
        if changed.bounds[0] >= changed.bounds[1]:
            raise InputError("The deployment must start before it ends.")
        memory.change(deployments=known | {tag: changed})

    async def align(self, request: web.Request) -> None:
        asked, memory = await given(request, Moment), self._session.memory
        if not (video := self._session.files.video):
            raise InputError("No video is open. Start `rtclassify view` with --video FILE.")
        alignment = Alignment(self._track(asked).tag, round(asked.time, 3))
        memory.change(videos=memory.now.videos | {video.name: alignment})

    async def shift(self, request: web.Request) -> None:
        """The time is where the imported table's zero belongs."""
        asked = await given(request, Moment)
        self._session.shift_imported(asked.tag, asked.time - self._track(asked).origin)

    async def prepare(self, _: web.Request) -> None:
        self._session.prepare()

    async def next(self, request: web.Request) -> Any:
        within = (await given(request, NextWanted)).within
        filmed = Span(within.tag, within.start, within.end, "") if within else None
        return (await asyncio.wrap_future(self._session.next_question(filmed)))._asdict()

    async def fit(self, _: web.Request) -> None:
        await asyncio.wrap_future(self._session.fit())

    async def find_states(self, _: web.Request) -> None:
        await asyncio.wrap_future(self._session.find_states())

    async def save_model(self, _: web.Request) -> None:
        await asyncio.wrap_future(self._session.save_model())

    async def figure(self, request: web.Request) -> web.Response:
        import_extra("matplotlib", "fit")
        from rtclassify.workbench.figure import TYPES, draw_view

        asked = await given(request, FigureWanted)
        view = self._track(asked), asked.start, asked.end, asked.channels, asked.colours, asked.format
        image = await asyncio.wrap_future(
            self._session.jobs.submit("Drawing", lambda: draw_view(self._session, *view))
        )
        return web.Response(body=image, content_type=TYPES[asked.format])

    def _track(self, asked: OfTag) -> Track:
        if (track := self._session.tracks.get(asked.tag)) is None:
            raise InputError(f"No recording of {asked.tag!r} is open.")
        return track


async def given(request: web.Request, shape: type[T]) -> T:
    try:
        if request.method == "POST":
            return msgspec.json.decode(await request.read(), type=shape)
        return msgspec.convert(dict(request.query), shape, strict=False)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise web.HTTPBadRequest(text=f"{error}.") from None


def answering(
    method: Callable[[web.Request], Awaitable[Any]],
) -> Callable[[web.Request], Awaitable[web.Response]]:
    async def handler(request: web.Request) -> web.Response:
        try:
            answer = await method(request)
        except InputError as error:
            raise web.HTTPConflict(text=str(error)) from None
        except OSError as error:
            raise web.HTTPInsufficientStorage(text=f"Nothing was written: {error.strerror}.") from None
        return answer if isinstance(answer, web.Response) else json_response(answer)

    return handler
