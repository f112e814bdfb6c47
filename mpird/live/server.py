"""The web server on rank 0. It has a thread of its own, makes no MPI call, and is never waited for."""

import asyncio
import logging
import secrets
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

from tornado import httpserver, ioloop, netutil, web, websocket

from mpird.case.model import Case
from mpird.errors import InputError
from mpird.live.description import description
from mpird.live.messages import BadMessage, Command, View, read_message

ADDRESS = "127.0.0.1"
# A tunnel may bring the page to any port, but only under these names.
HOSTS = (ADDRESS, "localhost", "[::1]")
MOST_PAGES = 8
MOST_WAITING = 1000
"""Commands that the solver has yet to take."""
LARGEST_MESSAGE = 16_384
MESSAGES_PER_SECOND = 300
"""On average for one page, which may send two seconds' worth at once."""
PING_SECONDS = 3.0
MOST_MISSED_PINGS = 5
"""A page that leaves more unanswered is closed. A ping may wait behind a large picture on a slow link."""

PAGE = Path(__file__).with_name("page")
TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; "
    "connect-src 'self' ws://{host} wss://{host}; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


class Server:
    """Listens from construction until `close`."""

    def __init__(self, case: Case, port: int) -> None:
        try:
            self._sockets = netutil.bind_sockets(port, ADDRESS)
        except OSError as error:
            raise InputError(
                f"--live: cannot listen on port {port}: {str(error.strerror).lower()}. "
                "Name another port, or none to have a free one chosen"
            ) from None
        self.case, self.token = case, secrets.token_urlsafe(24)
        self.port: int = self._sockets[0].getsockname()[1]
        self.url = f"http://{ADDRESS}:{self.port}/?token={self.token}"
        self.description = description(case)
        self.files = {path.name: path.read_text("utf-8") for path in PAGE.iterdir() if path.suffix in TYPES}
        self.pages: list[Connection] = []
        self.proxies: set[str] = set()
        """The hosts under which a proxy has asked for the page, with the token."""
        self.commands: deque[Command] = deque()
        self._loop, self._closing = asyncio.new_event_loop(), asyncio.Event()
        # Tornado would log each refused request, token and all.
        for name in ("tornado.access", "tornado.general"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def send(self, page: "Connection", picture: bytes) -> None:
        self._loop.call_soon_threadsafe(page.send, picture)

    def close(self, farewell: str) -> None:
        self._farewell = farewell
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(2)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        # The page's own files have the token in their path, so that modules can import each other.
        routes: list[Any] = [(r"/", _File), (r"/([^/]+)/socket", Connection), (r"/([^/]+)/([^/]+)", _File)]
        application = web.Application(
            routes, default_handler_class=_File, server=self, websocket_max_message_size=LARGEST_MESSAGE
        )
        listener = httpserver.HTTPServer(
            application, max_body_size=LARGEST_MESSAGE, idle_connection_timeout=30, body_timeout=10
        )
        listener.add_sockets(self._sockets)
        ioloop.PeriodicCallback(self._ping_pages, 1000 * PING_SECONDS).start()
        await self._closing.wait()
        listener.stop()
        pages = list(self.pages)
        for page in pages:
            page.drop(self._farewell, 1000)
        await asyncio.sleep(0.1 if pages else 0)
        await listener.close_all_connections()

    def _ping_pages(self) -> None:
        for page in list(self.pages):
            page.check_alive()


class _Guarded(web.RequestHandler):
    """Refuses every request that lacks the token, or that comes from or by way of another site."""

    @property
    def server(self) -> Server:
        server: Server = self.settings["server"]
        return server

    def set_default_headers(self) -> None:
        self.set_header("Cache-Control", "no-store")
        self.set_header("Referrer-Policy", "no-referrer")
        self.set_header("X-Content-Type-Options", "nosniff")

    def prepare(self) -> None:
        request, server = self.request, self.server
        token = self.path_args[0] if self.path_args else self.get_query_argument("token", "")
        if not secrets.compare_digest(token.encode(), server.token.encode()):
            raise web.HTTPError(403)
        own = [f"{scheme}://{request.host}" for scheme in ("http", "https")]
        if request.headers.get("Origin", own[0]) not in own:
            raise web.HTTPError(403, "the request comes from another site, or a proxy has changed its Host.")
        # jupyter-server-proxy adds such a header to the page's requests, but none to its socket's.
        if any(name.startswith("X-Forwarded-") for name in request.headers):
            server.proxies.add(request.host)
        elif "Host" not in request.headers or not (
            request.host_name in HOSTS or request.host in server.proxies
        ):
            raise web.HTTPError(403, "use 127.0.0.1, localhost, or a proxy that sets an X-Forwarded- header.")

    def write_error(self, status_code: int, **details: Any) -> None:
        _, error, _ = details.get("exc_info", (None, None, None))
        advice = getattr(error, "log_message", None) or (
            "open the whole address that mpird printed, with its token. "
            f"Under Jupyter it ends in /proxy/{self.server.port}/?token=..."
        )
        self.set_header("Content-Type", "text/plain")
        self.finish(f"{status_code}: {advice}\n")


class _File(_Guarded):
    def get(self, _: str = "", name: str = "index.html") -> None:
        if name not in self.server.files or (name == "index.html") != (self.request.path == "/"):
            raise web.HTTPError(404)
        self.set_header("Content-Type", f"{TYPES[Path(name).suffix]}; charset=utf-8")
        self.set_header("Content-Security-Policy", POLICY.format(host=self.request.host))
        self.finish(self.server.files[name].replace("{token}", self.server.token))


class Connection(_Guarded, websocket.WebSocketHandler):
    """One open page. It gets a picture only when it has asked for one and has taken the last."""

    def open(self, *_: str, **__: str) -> None:
        self._requests: deque[View] = deque(maxlen=1)
        self._shown: tuple[int, View] | None = None
        """The last picture's version of the run, and its view."""
        self._sending, self._silence = False, 0
        self._allowance, self._last_message = 2.0 * MESSAGES_PER_SECOND, time.monotonic()
        if len(self.server.pages) >= MOST_PAGES:
            self.drop(f"{MOST_PAGES} pages are open already. Close one, and reload.")
            return
        self.server.pages.append(self)
        self.write_message(self.server.description)

    def on_message(self, message: str | bytes) -> None:
        now = time.monotonic()
        earned = (now - self._last_message) * MESSAGES_PER_SECOND
        self._allowance = min(self._allowance + earned, 2.0 * MESSAGES_PER_SECOND) - 1
        self._last_message, self._silence = now, 0
        if self not in self.server.pages:
            return
        try:
            if self._allowance < 0 or len(self.server.commands) >= MOST_WAITING:
                raise BadMessage("too many messages")
            found = None if message == "pong" else read_message(message, self.server.case)
        except BadMessage as error:
            self.drop(f"A message was refused: {ascii(str(error))[1:-1][:90]}.")
            return
        if isinstance(found, View):
            self._requests.append(found)
        elif found:
            self.server.commands.append(found)

    def take_request(self, version: int) -> View | None:
        """From the solver's thread: the view to send now, if it would show something new."""
        if self._sending or not self._requests or self._shown == (version, self._requests[0]):
            return None
        self._sending, self._shown = True, (version, self._requests.pop())
        return self._shown[1]

    def on_pong(self, data: bytes) -> None:
        self._silence = 0

    def check_alive(self) -> None:
        """A laptop that goes to sleep closes nothing, and its page would hold the run to its speed."""
        with suppress(websocket.WebSocketClosedError):
            if self._silence > MOST_MISSED_PINGS:
                self.drop("The page did not answer for a while. Reload it.")
            elif self._silence and self._proxied:
                # A proxy would answer the protocol's own ping in the page's place.
                self.write_message("ping")
            elif self._silence:
                self.ping()
        self._silence += 1

    def drop(self, reason: str, code: int = 1008) -> None:
        self.on_close()
        # A proxy does not pass on the reason for closing.
        if self._proxied:
            with suppress(websocket.WebSocketClosedError):
                self.write_message({"closed": reason})
        self.close(code, reason)

    @property
    def _proxied(self) -> bool:
        return self.request.host in self.server.proxies

    def on_close(self) -> None:
        with suppress(ValueError):
            self.server.pages.remove(self)

    def send(self, picture: bytes) -> None:
        def sent(future: "asyncio.Future[None]") -> None:
            self._sending = future.cancelled() or future.exception() is not None

        with suppress(websocket.WebSocketClosedError):
            self.set_nodelay(True)
            self.write_message(picture, binary=True).add_done_callback(sent)
