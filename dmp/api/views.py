"""Serves the endpoints. What none of them may forget is done here: the role, the token's scope,
the route's objects, the book's time zone, the idempotency key and the shape of a failure."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, cast

from django.http import Http404, HttpRequest, HttpResponse, JsonResponse, QueryDict
from django.urls import URLPattern, URLResolver, include, path, re_path
from django.utils import timezone
from django.views.decorators.csrf import csrf_exempt
from pydantic import BaseModel
from rest_framework.exceptions import APIException, MethodNotAllowed, NotFound
from rest_framework.negotiation import DefaultContentNegotiation
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView, exception_handler

from dmp.api.endpoints import Call, Endpoint, endpoints
from dmp.api.errors import PREFIX, Malformed, OutOfScope, failure_body, refusal_body
from dmp.api.shapes import Body
from dmp.books.models import Book
from dmp.core import limits
from dmp.core.documents import Json, parse
from dmp.core.errors import Forbidden, Invalid, Problem, Refused
from dmp.users.models import ApiToken, User
from dmp.web import once
from dmp.web.doors import subjects
from dmp.web.pages import status_of
from dmp.web.routes import BIDS

MISSING = "This does not exist, or is not yours to see."


class AlwaysJson(DefaultContentNegotiation):
    def select_renderer(self, request: Any, renderers: Any, format_suffix: Any = None) -> Any:
        return renderers[0], renderers[0].media_type


def _failure(error: Exception, context: Json) -> Response | None:
    if isinstance(error, Refused):
        return Response(refusal_body(error), status_of(error))
    error = NotFound(MISSING) if isinstance(error, Http404) else error
    if isinstance(error, APIException) and (response := exception_handler(error, context)):
        response.data = failure_body(context["request"].path, response.status_code, str(error))
        return response
    return None


class Resource(APIView):
    """One route, with an endpoint for each of its methods."""

    by_method: Mapping[str, Endpoint] = {}
    content_negotiation_class = AlwaysJson
    # Keeps it out of v1's description.
    schema = None
    # The JSON parser reads this.
    bound: limits.Bound | None = None

    @property
    def allowed_methods(self) -> list[str]:
        return list(self.by_method)

    def get_exception_handler(self) -> Any:
        return _failure

    def options(self, request: HttpRequest, *args: Any, **keys: Any) -> Any:
        raise MethodNotAllowed("OPTIONS")

    def get(self, request: Request, **keys: str) -> HttpResponse:
        answer = self._run(self._admit("GET"), keys)
        return answer if isinstance(answer, HttpResponse) else Response(answer)

    def post(self, request: Request, **keys: str) -> Response:
        endpoint = self._admit("POST")
        self.bound = endpoint.bound
        keyed = endpoint.writes and not endpoint.keeps_own_keys
        answer, repeated = once.once(
            cast(User, request.user),
            request.headers.get(once.HEADER) if keyed else None,
            lambda: once.content_of(request._request, self._sent()),
            lambda: self._run(endpoint, keys),
        )
        headers = {"Idempotent-Replayed": "true"} if repeated else None
        return Response(answer, endpoint.status, headers=headers)

    def _admit(self, method: str) -> Endpoint:
        if not (endpoint := self.by_method.get(method)):
            raise MethodNotAllowed(method)
        if cast(User, self.request.user).kind not in endpoint.who:
            raise Forbidden("Your role does not allow this.")
        token = self._token
        if endpoint.writes and token and not token.may_write(endpoint.scope):
            raise OutOfScope(f"This token's scope is {token.scope}.")
        return endpoint

    @property
    def _token(self) -> ApiToken | None:
        return self.request.auth if isinstance(self.request.auth, ApiToken) else None

    def _run(self, endpoint: Endpoint, keys: Mapping[str, str]) -> Any:
        user = cast(User, self.request.user)
        objects = {name: subjects[name].find(user, key) for name, key in keys.items()}
        call = Call(self.request._request, user, self._token, _book_of(objects), self.headers)
        # Until the request ends: see `zones.own_zone`.
        timezone.activate(call.book.zone)
        query = _single_values(self.request.query_params)
        if endpoint.listing:
            answer = endpoint.listing.answer(call, endpoint.run(call, **objects), query)
        else:
            sent = _read("query", endpoint.query, query)
            if endpoint.reads_own_body:
                sent["body"] = self._sent()
            elif endpoint.method == "POST":
                sent |= _read("body", endpoint.body, self._sent())
            answer = endpoint.run(call, **objects, **sent)
        return answer.model_dump(mode="json") if isinstance(answer, BaseModel) else answer

    def _sent(self) -> Any:
        try:
            return self.request.data
        except Invalid as error:
            raise Malformed(error.problems) from None


def _book_of(objects: Json) -> Book:
    owners = (getattr(each, "book", each) for each in objects.values())
    return next((each for each in owners if isinstance(each, Book)), None) or Book.live()


def _single_values(sent: QueryDict) -> Json:
    if repeated := [name for name, values in sent.lists() if len(values) > 1]:
        raise Invalid(Problem(name, "is given more than once") for name in repeated)
    return sent.dict()


def _read(name: str, shape: type[Body] | None, sent: Any) -> Json:
    """An endpoint that takes nothing still refuses what it is sent."""
    if shape is None and sent == {}:
        return {}
    value = parse(shape or Body, _single_values(sent) if isinstance(sent, QueryDict) else sent)
    return {name: value} if shape else {}


def _routes_like(path: str) -> list[str]:
    """Those that end in the path's last word, so that `members/` leads to its book's."""
    words = re.findall(r"[a-z]{3,}(?=/|$)", path.removeprefix(PREFIX))
    found = {e.route for e in endpoints.values() if words and e.route.endswith(f"/{words[-1]}/")}
    return [re.sub(r"<\w+>", "ID", each.replace("<book>", "BOOK")) for each in sorted(found)]


@csrf_exempt
def no_such_route(request: HttpRequest) -> HttpResponse:
    """Django would redirect to add a slash, and a client that follows would drop its POST."""
    hint = "" if request.path.endswith("/") else " Every route ends in a slash."
    if alike := _routes_like(request.path):
        hint += f" Perhaps you mean {' or '.join(alike)}"
    return JsonResponse(
        failure_body(request.path, 404, f"There is no such route.{hint}"), status=404
    )


def routes() -> list[URLResolver | URLPattern]:
    """Grouped by their first word, with bids first, since Django tries patterns one by one."""
    by_route: dict[str, dict[str, Endpoint]] = defaultdict(dict)
    for each in endpoints.values():
        by_route[each.route][each.method] = each
    groups = defaultdict(list)
    # A fixed word must be tried before a placeholder in the same place.
    for route in sorted(by_route, key=lambda route: route.count("<")):
        first, _, rest = route.partition("/")
        groups[first].append(path(rest, Resource.as_view(by_method=by_route[route])))
    in_order = sorted(groups, key=lambda first: first != BIDS)
    return [*(path(f"{w}/", include(groups[w])) for w in in_order), re_path("", no_such_route)]
