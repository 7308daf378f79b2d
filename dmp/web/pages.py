"""Doors as web pages."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from inspect import cleandoc
from typing import Any
from urllib.parse import urlencode

from django.contrib import messages
from django.contrib.auth.views import redirect_to_login
from django.db.models import Model
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views import View

from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.documents import Json
from dmp.core.errors import Forbidden, Invalid, Refused
from dmp.store import live
from dmp.users.models import User
from dmp.web import navigation, once, seats, stale, unsent
from dmp.web.blocks import Block, Table
from dmp.web.doors import Done, Door, Download, Operation, Page, subjects
from dmp.web.wanted_file import WantedFile

SENT_BEFORE = (
    "This form was already sent with other values, and those were carried out. These were not. "
    "If you mean them as well, send it again."
)


def status_of(refusal: Refused) -> int:
    return 403 if isinstance(refusal, Forbidden) else 400 if isinstance(refusal, Invalid) else 409


def _trail(door: Door, objects: Json) -> list[Any]:
    """What this page is part of, outermost first."""
    names = ("case", "portfolio", "firm") if door.user.is_staff else ("firm",)
    outer = [objects[name] for name in names if name in objects]
    here = door.request.path
    # A case's own page is titled "Overview", which does not say whose.
    trail = [e for e in outer if e is objects.get("case") or e.get_absolute_url() != here]
    if isinstance(door, Operation):
        # A form such as "Revoke" must say what it acts on.
        own = door.names() if door.user.is_staff else {"client", "webhook"} & {*door.names()}
        acted_on = (objects[name] for name in own if name not in ("book", *names))
        title = door.title()
        trail += [each for each in acted_on if isinstance(each, Model) and str(each) not in title]
    return trail


def _watched(door: Door, objects: Json) -> list[str]:
    """The subjects whose changes redraw this page."""
    shown = [live.subject(each) for each in objects.values() if isinstance(each, Model)]
    if "case" not in objects:
        shown.append(live.cases_in(door.book))
    # A member's home page says where each of its bids stands.
    return [*shown, live.BIDS] if list(objects) == ["book"] else shown


def frame(door: Door, blocks: Iterable[Block] = ()) -> Json:
    request, objects = door.request, door.objects()
    blocks = list(blocks)
    if isinstance(door, Operation):
        for each in (inner for block in blocks for inner in block.drawn()):
            if isinstance(each, Table):
                each.on_form = True
    styles = (name for block in blocks for each in block.drawn() for name in each.stylesheets)
    books = subjects["book"].visible(door.user)
    menu, now = navigation.menu(door) if door.book in books else [], door.book.now()
    return {
        "door": door,
        "title": door.title(),
        "book": door.book,
        "books": books,
        "ccp_name": door.book.ccp_name or (door.book.is_drill and Book.live().ccp_name),
        "clock": int(now.timestamp() * 1000),
        "watched": urlencode({"about": _watched(door, objects)}, doseq=True),
        "zone_name": door.book.local(now).tzname(),
        "menu": menu,
        "waiting": sum(entry.count for job in menu for entry in job.entries),
        "tabs": navigation.tabs(door),
        "trail": _trail(door, objects),
        "blocks": [each.draw(request, request.GET) for each in blocks],
        "stylesheets": list(dict.fromkeys([*door.stylesheets, *styles])),
    }


class DoorView(View):
    door: Any = None
    entered: Door | None = None

    def dispatch(self, request: HttpRequest, *args: Any, **keys: str) -> Any:
        if not isinstance(request.user, User):
            return redirect_to_login(unsent.keep(request) or request.get_full_path())
        try:
            response = self.serve(request, request.user, keys)
        except Refused as refusal:
            context = {"title": "This cannot be done", "lines": str(refusal).splitlines()}
            response = render(request, "refused.html", context, status=status_of(refusal))
        if self.entered and self.entered.names_seats:
            seats.mark_page(response, self.entered.book)
        return response

    def enter(self, request: HttpRequest, user: User, keys: Mapping[str, str]) -> Any:
        self.entered = self.door.enter(request, user, keys)
        return self.entered

    def serve(self, request: HttpRequest, user: User, keys: Mapping[str, str]) -> Any:
        return super().dispatch(request, self.enter(request, user, keys))


class PageView(DoorView):
    def get(self, request: HttpRequest, page: Page) -> HttpResponse:
        if "export" in request.GET:
            return _file(page)
        return render(request, page.template, frame(page, page.screen()))


class DownloadView(DoorView):
    def get(self, request: HttpRequest, download: Download) -> HttpResponse:
        download.check()
        return _file(download)


def _file(door: Page | Download) -> HttpResponse:
    wanted = WantedFile(door)
    if wanted.is_large() or wanted.asked_as_job():
        return redirect(wanted.hand_to_job().get_absolute_url())
    return wanted.build()


def form_once(request: HttpRequest, user: User, send: Callable[[], HttpResponse]) -> HttpResponse:
    """A form that has acted leads to where it led the first time. `send` marks a page that it
    shows in place of a redirect with `shown_once`."""
    responses = []

    def act() -> Json | None:
        responses.append(response := send())
        acted = response.status_code == 302 or getattr(response, "shown_once", False)
        return {"url": response.get("Location")} if acted else None

    def content() -> Json:
        return once.content_of(request, request.POST)

    answer, repeated = once.once(user, request.POST.get(once.FIELD), content, act)
    if not (repeated and answer):
        return responses[0]
    if not answer["url"]:
        raise Refused("This was done the first time that it was sent, and is shown only once.")
    messages.success(request, "This was sent twice, and done once.")
    return redirect(answer["url"])


class OperationView(DoorView):
    def serve(self, request: HttpRequest, user: User, keys: Mapping[str, str]) -> Any:
        send = partial(super().serve, request, user, keys)
        if request.method != "POST" or self.door.changes_nothing:
            return send()
        try:
            return form_once(request, user, send)
        except once.KeyReused:
            operation = self.enter(request, user, keys)
            _bind_sent(operation)
            operation.is_valid()
            operation.add_error(None, SENT_BEFORE)
            return self.redraw(operation, 409)

    def get(self, request: HttpRequest, operation: Operation) -> HttpResponse:
        operation.check()
        if (stored := operation.stored()) is not None:
            operation.values_seen = stale.marks(stored)
        operation.bind()
        return self.form(operation)

    def post(self, request: HttpRequest, operation: Operation) -> HttpResponse:
        _bind_sent(operation)
        if not operation.is_valid():
            return self.redraw(operation, 400)
        try:
            done = _perform_if_current(operation)
        except Refused as refusal:
            _show(operation, refusal)
            return self.redraw(operation, status_of(refusal))
        if done.blocks:
            page = render(request, "page.html", frame(operation, done.blocks) | {"still": True})
            vars(page)["shown_once"] = True
            return page
        if not done.quiet:
            messages.success(request, done.message)
        return redirect(done.url)

    def redraw(self, operation: Operation, status: int) -> HttpResponse:
        """Blocks count on `check` having passed. Without them the form keeps what was typed."""
        try:
            operation.check()
            blocks = list(operation.blocks())
        except Refused as refusal:
            blocks = []
            if not operation.non_field_errors():
                _show(operation, refusal)
        return self._draw(operation, blocks, status)

    def form(self, operation: Operation, status: int = 200) -> HttpResponse:
        return self._draw(operation, operation.blocks(), status)

    def _draw(self, operation: Operation, blocks: Iterable[Block], status: int) -> HttpResponse:
        context = frame(operation, blocks) | {
            "form": operation,
            "about": cleandoc(type(operation).__doc__ or ""),
        }
        return render(operation.request, operation.template, context, status=status)


def _bind_sent(operation: Operation) -> None:
    """A form that is shown again keeps its first marks, as it keeps the values that were typed."""
    request = operation.request
    operation.values_seen = request.POST.get(stale.FIELD, "")
    operation.bind(request.POST, request.FILES)


def _perform_if_current(operation: Operation) -> Done:
    if not operation.values_seen or operation.stored() is None:
        return operation.perform()
    read_earlier = [each for each in operation.objects().values() if isinstance(each, Model)]
    with writing(operation.book, *read_earlier):
        operation.check()
        stale.require_unchanged(operation.values_seen, operation.stored() or {})
        return operation.perform()


def _show(operation: Operation, refusal: Refused) -> None:
    operation.is_stale = isinstance(refusal, stale.Stale)
    if not isinstance(refusal, Invalid):
        operation.add_error(None, str(refusal))
        return
    for problem in refusal.problems:
        if (field := operation.field_at(problem.field)) in operation.fields and not problem.row:
            operation.add_error(field, problem.cause)
        else:
            operation.add_error(None, str(problem))
