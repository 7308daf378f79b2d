"""A door is a route with an audience. Its objects come only from the apps' access functions."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property, partial
from typing import Any, ClassVar, Generic, Self, TypeVar
from urllib.parse import quote

from django import forms
from django.core.exceptions import ObjectDoesNotExist, ValidationError
from django.db.models import Model, QuerySet
from django.http import Http404, HttpRequest, HttpResponse
from django.utils import timezone

from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.errors import Forbidden, Refused
from dmp.core.registry import Registry
from dmp.users.models import User
from dmp.web import arrival
from dmp.web.blocks import Block
from dmp.web.fields import Number, Pick, PickMany
from dmp.web.values import Button

STAFF = frozenset({User.Kind.STAFF})
OVERSEERS = STAFF | {User.Kind.AUDITOR}
MEMBERS = frozenset({User.Kind.MEMBER})
ANYONE = OVERSEERS | MEMBERS

Shown = TypeVar("Shown")
Added = TypeVar("Added", bound="type[Door]")


@dataclass(frozen=True)
class Subject:
    """What `<name>` in a route stands for. A hidden object looks the same as a missing one."""

    visible: Callable[[User], QuerySet[Any] | Mapping[str, Any]]
    by: str = "pk"
    # A quicker way to one of the visible objects, where that matters.
    quickly: Callable[[User, str], Any] | None = None

    def find(self, user: User, key: str) -> Any:
        with suppress(KeyError, ObjectDoesNotExist, ValidationError, ValueError, OverflowError):
            if "\0" not in key and (found := (self.quickly or self._look_up)(user, key)):
                return found
        raise Http404

    def _look_up(self, user: User, key: str) -> Any:
        found = self.visible(user)
        return found[key] if isinstance(found, Mapping) else found.get(**{self.by: key})


def staff_only(model: type[Model]) -> Callable[[User], QuerySet[Any]]:
    rows = model._default_manager
    return lambda user: rows.all() if user.is_staff else rows.none()


subjects: Registry[Subject] = Registry()
doors: "Registry[type[Door]]" = Registry()


class Door:
    route: ClassVar[str]
    who: ClassVar[frozenset[str]]
    heading: ClassVar[str]
    # (bar, place): "menu" is the main menu; any other bar is the tabs of the subject so named.
    # The place also decides under which job it is listed: see `navigation.JOBS`.
    tab: ClassVar[tuple[str, int] | None] = None
    # (name, place) in the main menu, for the first page of a bar that the book owns.
    menu: ClassVar[tuple[str, int] | None] = None
    in_api: ClassVar[bool] = True
    # In a drill, the code or name of a simulated firm is marked wherever it stands in the page
    # or its files. False for a page whose codes are the live CCP's, or whose words are signed.
    names_seats: ClassVar[bool] = True
    # Static files, loaded after the console's own.
    stylesheets: ClassVar[Sequence[str]] = ()

    request: HttpRequest
    user: User
    book: Book

    def __init_subclass__(cls) -> None:
        if "route" in vars(cls):
            doors.add(cls.__name__, cls)

    @classmethod
    def names(cls) -> list[str]:
        return re.findall(r"<(\w+)>", cls.route)

    @classmethod
    def url(cls, **objects: Any) -> str:
        def key(name: re.Match[str]) -> str:
            return quote(str(getattr(objects[name[1]], subjects[name[1]].by)), safe="")

        return "/" + re.sub(r"<(\w+)>", key, cls.route)

    @classmethod
    def enter(cls, request: HttpRequest, user: User, keys: Mapping[str, str]) -> Self:
        if user.kind not in cls.who:
            raise Forbidden("Your role does not allow this.")
        found = {name: subjects[name].find(user, key) for name, key in keys.items()}
        door = cls._with(request, user, found)
        # Until the request ends: see `zones.own_zone`.
        timezone.activate(door.book.zone)
        return door

    @classmethod
    def _with(cls, request: HttpRequest, user: User, objects: Json) -> Self:
        door = cls.__new__(cls)
        vars(door).update(objects, request=request, user=user)
        if "book" not in objects:
            owner = next((each for each in objects.values() if hasattr(each, "book")), None)
            door.book = owner.book if owner else Book.live()
        return door

    @classmethod
    def count_waiting(cls, book: Book) -> int:
        """Shown beside its name in the menu or on its tab."""
        return 0

    def title(self) -> str:
        return self.heading

    def objects(self) -> Json:
        """The objects of this route, and the case that they belong to."""
        objects = {name: getattr(self, name) for name in self.names()}
        cases = [each.case for each in objects.values() if getattr(each, "case", None)]
        return {"book": self.book, **({"case": cases[0]} if cases else {}), **objects}

    def check(self) -> None:
        """Raises Refused if the step cannot be taken now. Services check again, under lock."""

    def button(self, door: "type[Door]", text: str = "", **objects: Any) -> Button | None:
        if self.user.kind not in door.who:
            return None
        objects = self.objects() | objects
        try:
            door._with(self.request, self.user, objects).check()
        except Refused as refusal:
            return Button(text or door.heading, door.url(**objects), str(refusal))
        return Button(text or door.heading, door.url(**objects))

    def offered(self, mark: str) -> list[Button | None]:
        """Kept for programs written against 0.1.0. Pages use a `ButtonBar`."""
        return ButtonBar[Any]("", released_as=mark).buttons(self)

    @cached_property
    def received_at(self) -> datetime:
        """When the server had the whole request, on the book's clock."""
        return self.book.at(arrival.received_at(self.request))


class ButtonBar(Generic[Shown]):
    """The buttons that any app may add to the page of one subject, such as a portfolio."""

    def __init__(self, subject: str, *, released_as: str = "") -> None:
        self.subject = subject
        # The class attribute by which a door asked for a place here in 0.1.0, and still may.
        self.released_as = released_as
        self._conditions: dict[type[Door], Callable[[Shown], bool]] = {}

    def add(self, when: Callable[[Shown], bool] = lambda _: True) -> Callable[[Added], Added]:
        def register(door: Added) -> Added:
            self._conditions[door] = when
            if self.released_as:
                setattr(door, self.released_as, staticmethod(partial(self._has, door)))
            return door

        return register

    def buttons(self, page: Door) -> list[Button | None]:
        """Upper apps first."""
        return [page.button(door) for door in list(doors.values())[::-1] if self._has(door, page)]

    def _has(self, door: type[Door], page: Door) -> bool:
        if door in self._conditions:
            return self._conditions[door](getattr(page, self.subject))
        mark = getattr(door, self.released_as, False)
        return bool(mark(page) if callable(mark) else mark)


class Page(Door):
    who = OVERSEERS
    template: ClassVar[str] = "page.html"

    def blocks(self) -> Iterable[Block]:
        raise NotImplementedError

    def screen(self) -> Iterable[Block]:
        """What a browser is shown, where building `blocks` as well would cost too much."""
        return self.blocks()

    def pdf(self) -> HttpResponse | None:
        """For a page that has a document of its own, in place of its blocks as a PDF."""
        return None


class Download(Door):
    who = OVERSEERS

    def is_large(self) -> bool:
        """Whether a browser should wait for a job to build the file."""
        return False

    def file(self) -> HttpResponse:
        raise NotImplementedError


@dataclass(frozen=True)
class Done:
    message: str = ""
    url: str = ""
    data: Json = field(default_factory=dict)
    # Shown once, in place of a redirect, and never stored.
    blocks: list[Block] = field(default_factory=list)
    # The page at the url says how it went, so a browser needs no message.
    quiet: bool = False


class Operation(Door, forms.Form):
    """A form that calls one service. Its docstring tells the user what will happen."""

    who = STAFF
    token_scope: ClassVar[str] = "write"
    # A preview needs no one-time key, and so no transaction.
    changes_nothing: ClassVar[bool] = False
    template: ClassVar[str] = "operation.html"
    # Fields that most users leave alone, folded away under these headings.
    folds: ClassVar[Mapping[str, Sequence[str]]] = {}
    # Marks of `stored` as the page first showed it, and whether they turned out to be old.
    values_seen = ""
    is_stale = False
    # The route of the form that shows again what was sent here after the sign-in had ended.
    resumed_at: ClassVar[str] = ""

    def bind(self, data: Any = None, files: Any = None, *, api: bool = False) -> None:
        self.api = api
        defaults = {name: each.initial for name, each in self.base_fields.items()} | self.defaults()
        if api:
            data = {name: value for name, value in defaults.items() if value is not None} | data
        forms.Form.__init__(self, data, files, initial=defaults, label_suffix="")
        for each in self.fields.values():
            if isinstance(each, Pick | PickMany):
                each.queryset = each.among(self)
            if isinstance(each, Number):
                each.strict = api

    def defaults(self) -> Json:
        return {}

    def stored(self) -> Json | None:
        """By label, the values that this form could overwrite. If one of them changes while the
        form is open in a browser, the form is refused."""
        return None

    def field_at(self, place: str) -> str:
        """The field beside which a page shows a problem that a service found at this place."""
        return place

    def unfolded_fields(self) -> list[forms.BoundField]:
        folded = {name for names in self.folds.values() for name in names}
        return [each for each in self.visible_fields() if each.name not in folded]

    def folded_fields(self) -> Iterator[tuple[str, list[forms.BoundField], bool]]:
        """Each fold's heading, its fields, and whether one of them is at fault."""
        for heading, names in self.folds.items():
            yield heading, [self[name] for name in names], any(self[name].errors for name in names)

    def blocks(self) -> Iterable[Block]:
        """Shown above the form."""
        return ()

    def run(self, data: Json) -> Model | Done | None:
        raise NotImplementedError

    def back(self) -> str:
        linked = [each for each in self.objects().values() if hasattr(each, "get_absolute_url")]
        return linked[-1].get_absolute_url()

    def perform(self) -> Done:
        return self.as_done(self.run(dict(self.cleaned_data)))

    def as_done(self, result: Model | Done | None) -> Done:
        result = result or Done()
        if isinstance(result, Model):
            url = getattr(result, "get_absolute_url", self.back)()
            result = Done(getattr(result, "announcement", ""), url, {"id": str(result.pk)})
        message = result.message or f"Done: {self.heading[0].lower()}{self.heading[1:]}."
        return replace(result, message=message, url=result.url or self.back())
