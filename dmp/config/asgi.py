import os
import warnings

import django
from channels.routing import ProtocolTypeRouter, URLRouter
from channels.security.websocket import WebsocketDenier
from channels.sessions import CookieMiddleware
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
same_origin_sockets = import_string("dmp.config.handshakes.Handshakes")(sockets)

application = ProtocolTypeRouter(
    {
        "http": import_string("dmp.config.intake.Intake")(http),
        "websocket": same_origin_sockets,
        "lifespan": import_string("dmp.config.background.lifespan"),
    }
)
