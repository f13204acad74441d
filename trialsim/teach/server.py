"""Serves the classroom to this machine alone."""

import contextlib
import os
import socket
import threading
import webbrowser
from collections.abc import Mapping

import uvicorn
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route

from trialsim.contract.errors import ScenarioError
from trialsim.teach import screen
from trialsim.teach.classroom import Visit
from trialsim.teach.page import Page
from trialsim.teach.runs import progress

HOST, USUAL_PORT = "127.0.0.1", 8642
# With this, the browser itself refuses any request that would leave the machine.
_POLICY = {"Content-Security-Policy": "default-src 'self' 'unsafe-inline' data: blob:"}


def serve(pages: Mapping[str, Page], *, port: int | None, seed: int, browser: bool) -> None:
    """Until it is interrupted. Without a `port` it takes the usual one, or else any free one."""
    with _listening(port) as listener:
        print("Getting ready. The first start on a machine can take a minute.", flush=True)
        for key in pages:  # this compiles the kernels and loads Vega, so that no slider waits
            screen.shown(Visit(pages, {"page": key}).answer)
        server = uvicorn.Server(uvicorn.Config(_application(pages), log_level="warning"))
        address = f"http://{HOST}:{listener.getsockname()[1]}/?seed={seed}"
        print(f"The classroom is at {address}\nPress Ctrl+C to close it.", flush=True)
        if browser:
            webbrowser.open(address)
        with contextlib.suppress(KeyboardInterrupt):
            server.run([listener])


def _listening(port: int | None) -> socket.socket:
    if port is None:
        with contextlib.suppress(OSError):
            return socket.create_server((HOST, USUAL_PORT))
    try:
        return socket.create_server((HOST, port or 0))
    except OSError as error:
        why = os.strerror(error.errno or 0)
        raise ScenarioError(f"cannot use port {port} ({why}). Give another, or none.") from None


def _application(pages: Mapping[str, Page]) -> Starlette:
    """The server keeps no state, so any address can be reloaded or shared."""
    one_at_a_time = threading.Lock()  # a scenario's compiled parts are not made for threads

    def controls(request: Request) -> Response:
        return HTMLResponse(screen.controls(Visit(pages, request.query_params)), headers=_POLICY)

    def answer(request: Request) -> Response:
        with one_at_a_time:
            progress.trials = 0
            return HTMLResponse(screen.shown(Visit(pages, request.query_params).answer))

    def how_far(_: Request) -> Response:
        so_far = f": {progress.trials:,} trials so far" if progress.trials else ""
        return PlainTextResponse(f"Simulating{so_far}")

    def scenario(request: Request) -> Response:
        try:
            with one_at_a_time:
                name, text = Visit(pages, request.query_params).scenario_file()
        except ScenarioError as error:
            return PlainTextResponse(str(error), 400)
        return Response(text, media_type="application/yaml", headers={"File-Name": name})

    paths = {"/": controls, "/answer": answer, "/progress": how_far, "/scenario": scenario}
    return Starlette(
        routes=[Route(path, reply) for path, reply in paths.items()],
        middleware=[Middleware(TrustedHostMiddleware, allowed_hosts=[HOST, "localhost"])],
    )
