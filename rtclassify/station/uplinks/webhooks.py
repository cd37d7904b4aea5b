"""`--uplink-http`: a server of its own, which takes a network's POST and can show nothing."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Iterator
from http import HTTPStatus

from aiohttp import web

from rtclassify.service.counters import Counters
from rtclassify.station.config import UPLINK_TOKEN_VARIABLE, UplinkHttpSettings
from rtclassify.station.uplinks.allowance import Allowance
from rtclassify.station.uplinks.inbox import Inbox, Receipt
from rtclassify.station.web import access
from rtclassify.station.web.hosting import Site, hosted
from rtclassify.station.web.serving import add_headers, json_response
from rtclassify.wire.summary.networks import MAX_BODY_BYTES

logger = logging.getLogger(__name__)

BODY_S = 10.0
MAX_CONNECTIONS = 256
ONLY_PROGRAMS_HERE = (
    "Without a token only programs on this computer may post, and only to localhost. For a proxy or a "
    f"tunnel, set a token: in the variable {UPLINK_TOKEN_VARIABLE}, or under [uplinks.http]."
)
NEEDS_TOKEN = "Send the token as 'Authorization: Bearer TOKEN', or end the address with /?token=TOKEN."


class Doorman:
    def __init__(self, token: str | None, inbox: Inbox, counters: Counters) -> None:
        self._token, self._inbox, self._counters = token, inbox, counters
        self._allowance = Allowance(60.0)

    async def answer(self, request: web.Request) -> web.Response:
        receipt = await self._receipt(request)
        response = json_response({"outcome": receipt.outcome, "why": receipt.why or None}, receipt.status)
        if receipt.status in (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE):
            response.headers["Retry-After"] = "60"
        return response

    async def _receipt(self, request: web.Request) -> Receipt:
        if self._token and not access.has_token(request, self._token):
            return self._refuse(HTTPStatus.UNAUTHORIZED, "uplink_token", NEEDS_TOKEN)
        # Any web site could have a visitor's browser post a form to localhost. Browsers name the origin.
        if not self._token and ("Origin" in request.headers or not access.is_for_loopback(request)):
            return self._refuse(HTTPStatus.FORBIDDEN, "uplink_token", ONLY_PROGRAMS_HERE)
        if request.path != "/" or request.method != "POST":
            status = HTTPStatus.METHOD_NOT_ALLOWED if request.path == "/" else HTTPStatus.NOT_FOUND
            return self._refuse(status, "uplink_address", "This address takes only a POST to /.")
        if not self._allowance.take(most := self._inbox.settings.posts_per_minute, time.monotonic()):
            why = f"Over {most} posts came in a minute. Raise posts_per_minute under [uplinks]."
            return self._refuse(HTTPStatus.TOO_MANY_REQUESTS, "uplink_rate", why)
        try:
            body = await asyncio.wait_for(request.read(), BODY_S)
        except web.HTTPRequestEntityTooLarge:
            why = f"The body exceeds {MAX_BODY_BYTES} bytes."
            return self._refuse(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "uplink_body", why)
        except (TimeoutError, web.RequestPayloadError):
            return self._refuse(HTTPStatus.BAD_REQUEST, "uplink_body", "The body did not arrive whole.")
        return await asyncio.wrap_future(self._inbox.put(body))

    def _refuse(self, status: HTTPStatus, reason: str, why: str) -> Receipt:
        self._counters.warn(f"rejected_{reason}", f"Refused a request to --uplink-http. {why}")
        return Receipt(status, "refused", why)


@contextlib.contextmanager
def take_webhooks(settings: UplinkHttpSettings, inbox: Inbox, counters: Counters) -> Iterator[str]:
    """Gives the address."""

    @contextlib.contextmanager
    def site() -> Iterator[Site]:
        app = web.Application(client_max_size=MAX_BODY_BYTES + 1)
        app.router.add_route("*", "/{path:.*}", Doorman(settings.token, inbox, counters).answer)
        app.on_response_prepare.append(add_headers)
        yield Site(app, MAX_CONNECTIONS)

    with hosted(settings, site) as url:
        logger.info("Listening on %s (--uplink-http)", url)
        yield url
