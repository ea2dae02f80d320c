"""The web server: its routes, and the thread that it runs on."""

import socket
import threading
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

import msgspec
import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from fleetform._errors import InputError, WorkError
from fleetform._messages.broker import is_loopback
from fleetform_server._service.server import Server
from fleetform_server._web import api, guard, pages
from fleetform_server._web.metrics import Metrics
from fleetform_server._web.openapi import openapi
from fleetform_server._web.rendering import STATIC, plotly_script
from fleetform_server._web.view import NotFoundError, View

_MAX_BODY = 2**15
Handler = Callable[[Request], Awaitable[Response]]


def _api_route(view: View, endpoint: api.Endpoint) -> Route:
    def answer(request: Request, body: bytes) -> Response:
        try:
            source = msgspec.json.decode(body or b"{}") if endpoint.method == "POST" else dict(request.query_params)
            given = msgspec.convert(source, endpoint.takes, strict=False)
        except (msgspec.DecodeError, RecursionError, UnicodeDecodeError) as error:
            raise InputError(f"{error}; see {api.PREFIX}/openapi.json") from None
        name = view.member(request.path_params["name"]).member if request.path_params else ""
        call = api.Call(view, given, name, f"{request.client.host if request.client else 'someone'} (web)")
        return Response(msgspec.json.encode(endpoint.answer(call)), media_type="application/json")

    async def handle(request: Request) -> Response:
        body = b""
        async for part in request.stream():
            if len(body := body + part) > _MAX_BODY:
                return JSONResponse({"error": f"the request is over {_MAX_BODY} bytes; shorten the note"}, 413)
        return await run_in_threadpool(answer, request, body)

    return Route(api.PREFIX + endpoint.path, handle, methods=[endpoint.method])


def make_app(server: Server) -> Starlette:
    view = View(server)

    def page(path: str, make: Callable[..., str]) -> Route:
        return Route(path, lambda request: HTMLResponse(make(view, request.query_params, **request.path_params)))

    def health(_: Request) -> Response:
        healthy = not server.problems()  # open to anyone, so it gives no detail
        return JSONResponse({"status": "ok" if healthy else "failing"}, 200 if healthy else 503)

    def explain(request: Request, error: Exception) -> Response:
        code = getattr(
            error, "status_code", 400 if isinstance(error, InputError) else 409 if isinstance(error, WorkError) else 404
        )
        text = getattr(error, "detail", str(error))
        return (
            JSONResponse({"error": text}, code)
            if request.scope["path"].startswith("/api/")
            else HTMLResponse(pages.error_page(view, text), code)
        )

    async def protect(request: Request, proceed: Handler) -> Response:
        response = guard.refusal(request, server.config.http) or await proceed(request)
        response.headers.update(guard.HEADERS)
        return response

    routes = [
        page("/", pages.fleet_page),
        page("/members/{name}", pages.member_page),
        page("/forms", pages.forms_page),
        Route("/healthz", health),
        Route("/metrics", lambda _: Response(Metrics(view).text(), media_type="text/plain; version=0.0.4")),
        Route(f"{api.PREFIX}/openapi.json", lambda _: JSONResponse(openapi())),
        *(_api_route(view, endpoint) for endpoint in api.ENDPOINTS),
        Route("/static/plotly.js", lambda _: FileResponse(plotly_script(), headers={"Cache-Control": "max-age=86400"})),
        Mount("/static", StaticFiles(directory=STATIC)),
    ]
    middleware = [Middleware(GZipMiddleware, compresslevel=1), Middleware(BaseHTTPMiddleware, dispatch=protect)]
    return Starlette(
        routes=routes,
        middleware=middleware,
        exception_handlers=dict.fromkeys((InputError, WorkError, NotFoundError, 404, 405), explain),
    )


@contextmanager
def serving(server: Server, other_port: str) -> Iterator[str]:
    """Serve until the block ends, and yield the address. `other_port` tells the user how to choose another."""
    config = server.config.http
    if config.token is None and not is_loopback(config.host):
        raise InputError(f"the dashboard on {config.host} would be open to the network; set http.token")
    try:
        listener = socket.create_server(
            (config.host, config.port), family=socket.AF_INET6 if ":" in config.host else socket.AF_INET
        )
    except OSError as error:
        raise WorkError(
            f"the dashboard cannot listen on {config.host}:{config.port} ({error.strerror}); choose another "
            f"port with {other_port}"
        ) from None
    web = uvicorn.Server(
        uvicorn.Config(
            make_app(server), log_config=None, access_log=False, lifespan="off", ws="none", limit_concurrency=200
        )
    )
    thread = threading.Thread(target=web.run, args=([listener],), name="web", daemon=True)
    with listener:
        thread.start()
        try:
            yield f"http://{f'[{config.host}]' if ':' in config.host else config.host}:{listener.getsockname()[1]}/"
        finally:
            web.should_exit = True
            thread.join(3)
