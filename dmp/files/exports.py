"""A large file is built by a job, kept encrypted for a few hours, and given only to who asked."""

from base64 import b64decode, b64encode
from datetime import timedelta
from typing import Any, cast
from uuid import UUID, uuid4

from cryptography.fernet import InvalidToken
from django.db import transaction
from django.db.models import F, QuerySet
from django.http import Http404, HttpRequest, HttpResponse, QueryDict
from django.utils import timezone

from dmp.audit.services import record_aside
from dmp.books.models import Book
from dmp.core import limits
from dmp.core.documents import Json
from dmp.core.errors import Forbidden, Refused
from dmp.files.models import Export, ExportPart
from dmp.jobs.services import cause_of, job, schedule
from dmp.store import keys, live
from dmp.store.locks import lock
from dmp.users.models import User
from dmp.web.doors import Download, Page, doors, subjects
from dmp.web.values import API
from dmp.web.wanted_file import WantedFile, queue_file

KEPT_FOR = timedelta(hours=6)
MOST_AT_ONCE = 3
HEADERS = ("Content-Type", "Content-Disposition")
NO_LONGER_ALLOWED = "Your access has changed since you asked for this file."


def ask(door: Page | Download) -> Export:
    """A second click leads to the export that is already under way."""
    user, wanted = door.user, _wanted(door)
    with transaction.atomic():
        lock(f"exports-{user.pk}")
        under_way = list(_working().filter(asked_by=user))
        if same := [each for each in under_way if _request(each) == wanted]:
            return same[0]
        if len(under_way) >= MOST_AT_ONCE:
            raise Refused(f"{MOST_AT_ONCE} of your files are being built. Wait for one of them.")
        export = Export.objects.create(
            book=door.book,
            title=door.title(),
            asked_by=user,
            expires_at=timezone.now() + KEPT_FOR,
            sealed_request=keys.seal(wanted),
        )
        # In the live book, whose clock is the real one and is never paused.
        real = Book.live()
        schedule(real, build_export, export_id=str(export.pk))
        schedule(real, expire_export, at=export.expires_at, export_id=str(export.pk))
        record_aside(door.book, user, "export.requested", f"Asked for a file: {export.title}.")
    return export


queue_file.fill(ask)


def ask_for(user: User, download: type[Download], query: str = "", **objects: Any) -> Export:
    """For a caller that did not come through the download's own route."""
    request = _as_if_sent(user, download.url(**objects), query)
    door = download.enter(request, user, _keys(objects))
    door.check()
    return ask(door)


def _as_if_sent(user: User, path: str, query: str) -> HttpRequest:
    request = HttpRequest()
    vars(request).update(user=user, path=path, GET=QueryDict(query))
    return request


def _keys(objects: Json) -> dict[str, str]:
    return {name: str(getattr(each, subjects[name].by)) for name, each in objects.items()}


def _working() -> QuerySet[Export]:
    return Export.objects.filter(state=Export.State.WORKING, expires_at__gt=timezone.now())


def _wanted(door: Page | Download) -> Json:
    return {
        "door": type(door).__name__,
        "keys": _keys({name: getattr(door, name) for name in door.names()}),
        "path": door.request.path,
        "query": door.request.GET.urlencode(),
        "access": _access(door.user),
    }


def _access(user: User) -> list[str]:
    """What a page shows depends on these, also where the page itself stays open."""
    roles = user.roles.filter(member__suspended_at=None).values_list("member", "kind", "group")
    return [user.kind, *(" ".join(map(str, role)) for role in roles)]


def _request(export: Export) -> Json:
    try:
        return keys.unseal(export.sealed_request)
    except InvalidToken:
        raise Refused("The key to this file is lost. Ask for the file again.") from None


def source_url(export: Export) -> str:
    """Opening it asks for the same file anew."""
    wanted = _request(export)
    return f"{wanted['path'].removeprefix(API)}?{wanted['query']}"


def _enter_again(export: Export) -> Page | Download:
    """The door that was asked, as the user may enter it now."""
    user, wanted = User.objects.get(pk=export.asked_by_id), _request(export)
    if not (user.is_active and set(wanted["access"]) <= set(_access(user))):
        raise Forbidden(NO_LONGER_ALLOWED)
    request = _as_if_sent(user, wanted["path"], wanted["query"])
    try:
        door = doors[wanted["door"]].enter(request, user, wanted["keys"])
    except Http404:
        raise Forbidden(NO_LONGER_ALLOWED) from None
    door.check()
    return cast(Page | Download, door)


def _finish(export_id: str, **changes: object) -> bool:
    ended = bool(_working().filter(pk=export_id).update(**changes))
    firms = Export.objects.filter(pk=export_id).values_list("asked_by__roles__member", flat=True)
    live.publish(*(live.member_topic(firm) if firm else live.STAFF for firm in firms))
    return ended


def _give_up(cause: str, export_id: str) -> None:
    _finish(export_id, state=Export.State.FAILED, cause=cause)


@job(long=True, give_up=_give_up)
def build_export(_: Book, export_id: str) -> None:
    if (export := _working().filter(pk=export_id).first()) is None:
        return
    try:
        file = WantedFile(_enter_again(export)).build()
    except Refused as refusal:
        _give_up(cause_of(refusal), export_id)
        return
    except Exception as error:
        # Somebody is waiting, and can ask again sooner than the attempts would run out.
        _give_up(cause_of(error), export_id)
        raise
    content = file.content
    build = _store(export, content)
    headers = {name: file[name] for name in HEADERS}
    ready = {"build": build, "headers": headers, "size": len(content)}
    if not _finish(export_id, state=Export.State.READY, **ready):
        export.parts.filter(build=build).delete()


def _store(export: Export, content: bytes) -> UUID:
    """Each part commits by itself, so that no bid waits for the whole."""
    build = uuid4()
    for start in range(0, len(content), limits.MEGABYTE):
        part = b64encode(content[start : start + limits.MEGABYTE]).decode()
        export.parts.create(build=build, sealed=keys.seal(part))
    return build


@job(long=True)
def expire_export(_: Book, export_id: str) -> None:
    parts = ExportPart.objects.filter(export_id=UUID(export_id))
    for part in list(parts.values_list("pk", flat=True)):
        parts.filter(pk=part).delete()


def check_ready(export: Export) -> None:
    if export.state_now != Export.State.READY:
        raise Refused(export.in_words)
    _enter_again(export)


def fetch(export: Export) -> HttpResponse:
    check_ready(export)
    parts = (
        export.parts.filter(build=F("export__build"))
        .order_by("pk")
        .values_list("sealed", flat=True)
    )
    content = b"".join(b64decode(keys.unseal(each)) for each in parts.iterator(8))
    if len(content) != export.size:
        raise Refused("This file has just expired. Ask for it again.")
    record_aside(export.book, export.asked_by, "export.fetched", f"Downloaded: {export.title}.")
    return HttpResponse(content, headers=export.headers)
