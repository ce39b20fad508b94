"""The web server. It has a thread of its own, so that no browser can hold the loop back.

The loop's thread alone touches the link. It publishes each state here, and between two turns it
runs the requests that have queued up.
"""

import asyncio
import errno
import logging
import queue
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any
from weakref import WeakSet

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import ValidationError

from dmrelay._errors import DmrelayError, InputError, option
from dmrelay._files.explain import explain
from dmrelay._workflows.live.controls import Control
from dmrelay._workflows.live.session import Session

_Request = tuple[Callable[[], Any], Future[Any]]

_TURN_S = 1 / 12  # any faster, and nobody could read the figures
# A page hears at least this often, and so can tell hung radios from a hung server.
_HEARTBEAT_S = 0.4
_MOST_WARNINGS = 100
_MOST_REQUEST_BYTES = 1024
_MOST_WAITING = 32
_STATIC = Path(__file__).with_name("static")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def listen(port: int) -> socket.socket:
    """A socket on this computer only. Port 0 takes any that is free."""
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = "is in use" if error.errno == errno.EADDRINUSE else "is not allowed"
        raise InputError(
            f"Port {port} {cause}. Choose another, or take a free one with {option('port', 0)}."
        ) from None


class PageServer:
    """Serves one session's page while the `with` block runs. `step` keeps the session going.

    When the block ends, the pages are told why. So let the radios go first, and their warnings
    reach the pages too.
    """

    def __init__(self, session: Session, listener: socket.socket) -> None:
        self._session = session
        self._listener = listener
        port = listener.getsockname()[1]
        self.url = f"http://127.0.0.1:{port}/"
        self._hosts = {f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")}
        self._requests: queue.Queue[_Request] = queue.Queue(_MOST_WAITING)
        self._events = asyncio.new_event_loop()
        self._thread = threading.Thread(
            target=self._events.run_until_complete, args=[self._serve()], daemon=True
        )
        self._published = asyncio.Event()
        self._closing = asyncio.Event()
        self._pages: WeakSet[web.WebSocketResponse] = WeakSet()
        self._warnings = BufferingHandler(_MOST_WARNINGS)
        self._warnings.setLevel(logging.WARNING)
        self._ended: str | None = None

    def __enter__(self) -> "PageServer":
        self._publish()
        logging.getLogger("dmrelay").addHandler(self._warnings)
        self._thread.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        logging.getLogger("dmrelay").removeHandler(self._warnings)
        self._ended = str(error) if isinstance(error, DmrelayError) else ""
        self._events.call_soon_threadsafe(self._closing.set)
        self._thread.join()
        self._events.close()

    def step(self) -> None:
        """Take one turn unless paused, wait until the next is due, and run the requests."""
        due_s = time.monotonic() + _TURN_S
        try:
            if not self._session.paused:
                self._session.step()
        finally:
            self._warnings.flush()  # the turn, or its error, now tells what came of them
        self._publish()
        time.sleep(max(due_s - time.monotonic(), 0))
        for _ in range(self._requests.qsize()):
            work, answer = self._requests.get()
            if answer.set_running_or_notify_cancel():
                try:
                    result = work()
                    self._publish()
                    answer.set_result(result)
                except DmrelayError as error:
                    answer.set_exception(error)

    def _publish(self) -> None:
        self._latest = self._session.state(), self._session.drawing()
        self._events.call_soon_threadsafe(self._wake_watchers)

    def _present_state(self) -> dict[str, Any]:
        """The published state, with what changes even while the loop is held up."""
        return self._latest[0] | {
            "frame_age_s": time.monotonic() - self._session.measured_s,
            "faults": [record.getMessage() for record in self._warnings.buffer],
            "ended": self._ended,
        }

    async def _update(self, page: web.WebSocketResponse) -> None:
        await page.send_json(self._present_state() | self._latest[1])

    def _wake_watchers(self) -> None:
        self._published.set()
        self._published.clear()

    async def _serve(self) -> None:
        app = web.Application(middlewares=[self._guard], client_max_size=_MOST_REQUEST_BYTES)
        app.add_routes(
            [
                web.get("/state", self._state),
                web.get("/updates", self._updates),
                web.get("/scenario", self._scenario),
                web.post("/control", self._control),
                web.get("/", self._page),
                web.static("/", _STATIC),
            ]
        )
        runner = web.AppRunner(
            app, access_log=None, handler_cancellation=True, shutdown_timeout=0.1
        )
        await runner.setup()
        await web.SockSite(runner, self._listener).start()
        await self._closing.wait()
        for page in list(self._pages):
            with suppress(ConnectionError, TimeoutError):
                await asyncio.wait_for(self._update(page), _HEARTBEAT_S)
        await runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Another site that is open in the browser must not reach the transmitter."""
        host = request.headers.get("Host", "").lower()
        ours = f"http://{host}"
        if host not in self._hosts or request.headers.get("Origin", ours) != ours:
            raise web.HTTPForbidden(text=f"Only the page at {self.url} may ask this.")
        try:
            response = await handler(request)
        except DmrelayError as error:
            response = web.json_response({"error": str(error)}, status=400)
        if not response.prepared:
            response.headers.update(_HEADERS)
        return response

    async def _page(self, request: web.Request) -> web.FileResponse:
        return web.FileResponse(_STATIC / "index.html")

    async def _state(self, request: web.Request) -> web.Response:
        return web.json_response(self._present_state())

    async def _updates(self, request: web.Request) -> web.WebSocketResponse:
        """A page asks for each update once it has drawn the last, so a slow one skips turns."""
        page = web.WebSocketResponse(max_msg_size=_MOST_REQUEST_BYTES, compress=False)
        sent = None
        await page.prepare(request)
        self._pages.add(page)
        with suppress(ConnectionError):
            async for _ in page:
                if self._latest is sent:
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self._published.wait(), _HEARTBEAT_S)
                sent = self._latest
                await self._update(page)
        return page

    async def _scenario(self, request: web.Request) -> web.Response:
        name, content = await self._between_turns(self._session.scenario_file)
        disposition = f'attachment; filename="{name}"'
        return web.Response(body=content, headers={"Content-Disposition": disposition})

    async def _control(self, request: web.Request) -> web.Response:
        if request.content_type != "application/json":  # a form on another site cannot send that
            raise web.HTTPUnsupportedMediaType(text="Send application/json.")
        try:
            control = Control.model_validate_json(await request.read())
        except ValidationError as error:
            raise InputError(explain(error, Control, "request")) from None
        await self._between_turns(partial(self._session.apply, control))
        return await self._state(request)

    async def _between_turns(self, work: Callable[[], Any]) -> Any:
        answer: Future[Any] = Future()
        try:
            self._requests.put_nowait((work, answer))
        except queue.Full:
            raise web.HTTPServiceUnavailable(text="Too many requests are waiting.") from None
        return await asyncio.wrap_future(answer)
