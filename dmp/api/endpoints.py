"""An endpoint is a typed function with a route and an audience.

Its name is its operation id, and its docstring its description. It takes the `Call`, then the
objects that its route names, and a `body` or a `query` if it has one.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from inspect import cleandoc
from typing import Any, TypeVar, get_type_hints

from django.core.exceptions import ObjectDoesNotExist, ValidationError
from django.db.models import Model, QuerySet
from django.http import HttpRequest

from dmp.api.lists import Listing, page_of
from dmp.api.shapes import Body, Shape
from dmp.books.models import Book
from dmp.core import limits
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.core.registry import Registry
from dmp.users.models import ApiToken, User
from dmp.web import arrival, once

M = TypeVar("M", bound=Model)
F = TypeVar("F", bound=Callable[..., Any])
Audience = frozenset[str]


@dataclass(frozen=True)
class Call:
    request: HttpRequest
    user: User
    # None in a browser's session.
    token: ApiToken | None
    # That of the route's first object, or else the live one.
    book: Book
    answer_headers: dict[str, str]

    @property
    def key(self) -> str | None:
        return once.checked(self.request.headers.get(once.HEADER))

    def mark_repeated(self) -> None:
        self.answer_headers["Idempotent-Replayed"] = "true"

    @property
    def received_at(self) -> datetime:
        """When the server had the whole request, on the book's clock."""
        return self.book.at(arrival.received_at(self.request))


@dataclass(frozen=True)
class Endpoint:
    name: str
    method: str
    route: str
    who: Audience
    run: Callable[..., Any]
    # A `Shape`, or `HttpResponse` for a file.
    answer: type
    about: str
    tag: str
    body: type[Body] | None = None
    query: type[Body] | None = None
    listing: Listing | None = None
    status: int = 200
    scope: str = ApiToken.Scope.READ
    bound: limits.Bound | None = None
    keeps_own_keys: bool = False
    # It is given the JSON as it came, and `body` only describes that.
    reads_own_body: bool = False

    @property
    def names(self) -> list[str]:
        return re.findall(r"<(\w+)>", self.route)

    @property
    def writes(self) -> bool:
        return self.scope != ApiToken.Scope.READ


endpoints: Registry[Endpoint] = Registry()


def _tag(declared: Any) -> str:
    return declared.__module__.removeprefix("dmp.").partition(".")[0]


def declare(function: Callable[..., Any], **terms: Any) -> None:
    """What `terms` leaves out is read from the function."""
    hints = get_type_hints(function)
    own: Json = {
        "name": function.__name__,
        "run": function,
        "answer": hints["return"],
        "about": cleandoc(function.__doc__ or ""),
        "tag": _tag(function),
        "body": hints.get("body"),
        "query": hints.get("query"),
    }
    endpoint = Endpoint(**own | terms)
    if (endpoint.method, endpoint.route) in {(e.method, e.route) for e in endpoints.values()}:
        raise LookupError(f"{endpoint.method} {endpoint.route} is declared twice")
    endpoints.add(endpoint.name, endpoint)


def _declaring(**terms: Any) -> Callable[[F], F]:
    def register(function: F) -> F:
        declare(function, **terms)
        return function

    return register


def get(route: str, *, who: Audience) -> Callable[[F], F]:
    return _declaring(method="GET", route=route, who=who)


def paged(route: str, shape: type[Shape], *, who: Audience) -> Callable[[F], F]:
    """The function takes a `Paging` as its `query`, and answers by `page_from`."""
    return _declaring(method="GET", route=route, who=who, answer=page_of(shape))


def post(
    route: str,
    *,
    who: Audience,
    status: int = 200,
    scope: str = ApiToken.Scope.WRITE,
    bound: limits.Bound | None = None,
    keeps_own_keys: bool = False,
) -> Callable[[F], F]:
    """It takes an idempotency key, unless its `scope` is `read`: then it must change no book.

    One that `keeps_own_keys` runs in no transaction, and hands `call.key` to its service.
    """
    terms = {"status": status, "scope": scope, "bound": bound, "keeps_own_keys": keeps_own_keys}
    return _declaring(method="POST", route=route, who=who, **terms)


def listing(
    route: str,
    model: type[Model],
    shape: type[Shape],
    *,
    who: Audience,
    filters: Mapping[str, str] | None = None,
    show: Callable[[Call, list[Any]], list[Any]] | None = None,
) -> Callable[[F], F]:
    """The function gives the rows that the caller may see. They are filtered, paged and shaped.

    `filters` maps a query parameter to a lookup. `show` turns one page of rows into shapes, where
    that takes a query for the whole page.
    """
    rows = Listing(model, shape, filters or {}, show)
    return _declaring(method="GET", route=route, who=who, listing=rows, answer=rows.page)


def detail(name: str, route: str, shape: type[Shape], *, who: Audience) -> None:
    """The last object of the route, as it is."""

    def read(call: Call, /, **objects: Any) -> Shape:
        return shape.of([*objects.values()][-1])

    declare(read, name=name, method="GET", route=route, who=who, answer=shape, tag=_tag(shape))


def pick(field: str, code: str, among: QuerySet[M], by: str = "code") -> M:
    """The object that a body names."""
    try:
        return among.get(**{by: code})
    except (ObjectDoesNotExist, ValidationError, ValueError, OverflowError):
        raise Invalid.at(field, f"{code!r} cannot be chosen here") from None
