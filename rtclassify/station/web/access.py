"""Who may look: anyone with the token or, if there is none, anyone on this computer."""

import hashlib
import hmac

from aiohttp import web

from rtclassify.links.security import is_loopback

COOKIE_S = 365 * 86_400


def digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="surrogateescape")).hexdigest()


def cookie_name(request: web.Request) -> str:
    """Browsers share cookies between ports, as with SSH tunnels to several stations."""
    port = request.host.rpartition(":")[2]
    return f"rtclassify-{port}" if port.isascii() and port.isdigit() else "rtclassify"


def is_for_loopback(request: web.Request) -> bool:
    host = request.host if request.host.endswith("]") else request.host.rsplit(":", 1)[0]
    return is_loopback(host.lower())


def check_host(request: web.Request, refusal: str) -> None:
    """A web site that points its own name at 127.0.0.1 must not read the page through a visitor's browser."""
    if not is_for_loopback(request):
        raise web.HTTPForbidden(text=refusal)


def has_token(request: web.Request, token: str) -> bool:
    scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
    offered = [
        digest(bearer.strip() if scheme.lower() == "bearer" else request.query.get("token", "")),
        request.cookies.get(cookie_name(request), ""),
    ]
    return any(own.isascii() and hmac.compare_digest(own, digest(token)) for own in offered)


def remember(request: web.Request, token: str) -> web.Response:
    """Moves the token from the address bar into a cookie."""
    response = web.Response(status=303, headers={"Location": "./"})
    response.set_cookie(cookie_name(request), digest(token), max_age=COOKIE_S, httponly=True, samesite="Lax")
    return response
