import os
import warnings
from typing import Any

import django
from channels.routing import ProtocolTypeRouter, URLRouter
from channels.security.websocket import WebsocketDenier
from channels.sessions import CookieMiddleware
from django.conf import settings
from django.urls import path, re_path
from django.utils.module_loading import import_string

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "dmp.config.settings")
# Static files are small, and reading one whole does no harm.
warnings.filterwarnings("ignore", "StreamingHttpResponse must consume synchronous iterators")

django.setup(set_prefix=False)
http = import_string("dmp.config.lanes.LaneHandler")()
deny = WebsocketDenier.as_asgi()
socket_routes = [path("ws/", import_string("dmp.console.sockets.Changes").as_asgi())]
sockets = CookieMiddleware(URLRouter([*socket_routes, re_path("", deny)]))


async def same_origin_sockets(scope: dict[str, Any], receive: Any, send: Any) -> None:
    """The port counts too: another service on the same host is another origin."""
    headers = dict(scope["headers"])
    origin, host = (headers.get(name, b"").decode("latin-1") for name in (b"origin", b"host"))
    # A proxy may pass on its own name for this host.
    allowed = origin in (settings.SITE_URL, f"http://{host}", f"https://{host}")
    await (sockets if allowed else deny)(scope, receive, send)


application = ProtocolTypeRouter(
    {
        "http": import_string("dmp.config.intake.Intake")(http),
        "websocket": same_origin_sockets,
        "lifespan": import_string("dmp.config.background.lifespan"),
    }
)
