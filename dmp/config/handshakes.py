"""In front of the sockets: only our own pages may open one, and not too often."""

from collections.abc import Awaitable, Callable

from django.conf import settings

from dmp.config.callers import Caller, RateLimit
from dmp.config.intake import Message, Receive, Send


def is_same_origin(headers: dict[bytes, bytes]) -> bool:
    """The port counts too: another service on the same host is another origin."""
    origin, host = (headers.get(name, b"").decode("latin-1") for name in (b"origin", b"host"))
    # A proxy may pass on its own name for this host.
    return origin in (settings.SITE_URL, f"http://{host}", f"https://{host}")


class Handshakes:
    def __init__(self, application: Callable[[Message, Receive, Send], Awaitable[None]]) -> None:
        self.application = application
        self.rate = RateLimit()

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        headers = dict(scope["headers"])
        # A socket knows its user by the session alone.
        caller = Caller.of(scope, {b"cookie": headers.get(b"cookie", b"")})
        if not (is_same_origin(headers) and self.rate.admits(caller)):
            await receive()
            return await send({"type": "websocket.close"})
        answered = False

        async def noting(message: Message) -> None:
            nonlocal answered
            if not answered:
                answered, accepted = True, message["type"] == "websocket.accept"
                self.rate.answered(caller, caller.credential if accepted else None)
            await send(message)

        await self.application(scope, receive, noting)
