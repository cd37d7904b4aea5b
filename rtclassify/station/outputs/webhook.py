"""Alerts as JSON, one POST each."""

import http.client
import urllib.error
import urllib.request
from http import HTTPStatus

import msgspec

from rtclassify.service.counters import Counters
from rtclassify.station.config import WebhookSettings
from rtclassify.station.outputs.outbox import Letter

TIMEOUT_S = 15.0
# The receiver will never take this message, so retrying would hold up all the others.
REFUSALS = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.UNPROCESSABLE_ENTITY)
CHAT_MARKUP = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


class NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would turn the POST into a GET, and take the token to another server."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


class Webhook:
    name = "webhook"
    letters_at_once = 1
    idle_s = 60.0

    def __init__(self, settings: WebhookSettings, station: str, counters: Counters) -> None:
        self._settings, self._station, self._counters = settings, station, counters
        self._opener = urllib.request.build_opener(NoRedirects)

    def deliver(self, letters: list[Letter]) -> dict[int, str]:
        headers = {"Content-Type": "application/json", "User-Agent": "rtclassify"}
        if self._settings.token:
            headers["Authorization"] = f"Bearer {self._settings.token}"
        for letter in letters:
            alert = msgspec.json.decode(letter.payload)
            text = f"{self._station}, {alert['tag']}: {alert['message']}".translate(CHAT_MARKUP)
            body = msgspec.json.encode(alert | {"station": self._station, "text": text})
            try:
                self._opener.open(
                    urllib.request.Request(self._settings.url, body, headers), timeout=TIMEOUT_S
                ).close()
            except urllib.error.HTTPError as error:
                error.close()
                if error.code not in REFUSALS:
                    raise
                self._counters.warn(
                    "webhook_refused", f"The webhook refused an alert, which is dropped: {error}."
                )
            except urllib.error.URLError as error:
                raise OSError(error.reason) from None
            except (http.client.HTTPException, ValueError) as error:
                raise OSError(f"not an HTTP exchange ({type(error).__name__})") from None
        return {}

    def close(self) -> None:
        self._opener.close()
