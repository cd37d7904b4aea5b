"""The page's files, and what holds for every request: access, pacing, headers and errors."""

from aiohttp import web
from aiohttp.typedefs import Handler

from rtclassify.station.config import TOKEN_VARIABLE
from rtclassify.station.web import access
from rtclassify.station.web.api import Api
from rtclassify.station.web.pacing import Pacer
from rtclassify.station.web.serving import STATIC, StaticFiles, add_headers, json_response

ONLY_LOCALHOST = (
    "Without a token this station answers only to localhost. To reach it by another name, "
    f"set a token: in the variable {TOKEN_VARIABLE}, or under [http]."
)


def build_app(api: Api, token: str | None, pacer: Pacer) -> web.Application:
    files = StaticFiles(STATIC)

    async def page(request: web.Request) -> web.Response:
        if token and "token" in request.query:
            return access.remember(request, token)
        return files.response("index.html")

    async def static(request: web.Request) -> web.Response:
        return files.response(request.match_info["name"])

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        pacer.rest()
        try:
            if not token:
                access.check_host(request, ONLY_LOCALHOST)
            elif request.match_info.handler is not static and not access.has_token(request, token):
                if request.path == "/":
                    return files.response("token.html", 401)
                raise web.HTTPUnauthorized(text="Send the station's token, as 'Authorization: Bearer TOKEN'.")
            return await handler(request)
        except web.HTTPException as error:
            return json_response({"error": error.text}, error.status)

    app = web.Application(middlewares=[guard])
    app.add_routes([web.get("/", page), web.get("/static/{name}", static), *api.routes()])
    app.on_response_prepare.append(add_headers)
    return app
