"""A form that arrives after its sign-in has ended is kept, and drawn again after the next one.

Nothing is carried out. It waits in the session, encrypted, since it may hold a sealed price.
"""

import re
from contextlib import suppress

from cryptography.fernet import InvalidToken
from django.http import HttpRequest

from dmp.store import keys

KEY = "unsent_form"
MOST_CHARACTERS = 200_000
KEPT = (
    "Nothing was sent, because your sign-in had ended. What you typed is below, to send again. "
    "A file must be chosen again."
)


def keep(request: HttpRequest) -> str:
    """Gives the address of the form that takes it up again, or nothing if no form does."""
    match = request.resolver_match
    door = match and getattr(match.func, "view_initkwargs", {}).get("door")
    route = getattr(door, "resumed_at", "")
    if not (match and route and request.method == "POST") or request.path.startswith("/api/"):
        return ""
    values = request.POST.dict()
    if sum(len(name) + len(value) for name, value in values.items()) > MOST_CHARACTERS:
        return ""
    url = "/" + re.sub(r"<(\w+)>", lambda name: str(match.kwargs[name[1]]), route)
    request.session[KEY] = {"url": url, "values": keys.seal(values)}
    return url


def take(request: HttpRequest) -> dict[str, str]:
    """Once, and not for a page that only redraws itself."""
    if request.method != "GET" or "X-Refresh" in request.headers:
        return {}
    if request.session.get(KEY, {}).get("url") == request.path:
        with suppress(InvalidToken):
            return dict(keys.unseal(request.session.pop(KEY)["values"]))
    return {}
