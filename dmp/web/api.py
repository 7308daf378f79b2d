"""Doors as API routes."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any, cast

from django import forms
from django.http import Http404, HttpResponse, QueryDict
from rest_framework.exceptions import NotFound
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView, exception_handler

from dmp.core.documents import Json
from dmp.core.errors import Forbidden, Invalid, Problem, Refused
from dmp.users.models import ApiToken, User
from dmp.web import once
from dmp.web.blocks import as_json
from dmp.web.doors import Download, Operation, Page
from dmp.web.fields import Choices, PickMany
from dmp.web.pages import status_of
from dmp.web.values import API
from dmp.web.wanted_file import WantedFile
from dmp.wording import unmarked


def handle_exception(error: Exception, context: Json) -> Response | None:
    if isinstance(error, Refused):
        problems = [asdict(problem) for problem in getattr(error, "problems", ())]
        return Response({"detail": str(error), "problems": problems}, status_of(error))
    return exception_handler(NotFound() if isinstance(error, Http404) else error, context)


class DoorApi(APIView):
    door: Any = None

    def enter(self, keys: Mapping[str, str]) -> Any:
        return self.door.enter(self.request._request, self.request.user, keys)


class PageApi(DoorApi):
    def get(self, request: Request, **keys: str) -> HttpResponse:
        page = self.enter(keys)
        if request.GET.get("export") == "pdf":
            return _file(page)
        with unmarked():
            if "export" in request.GET:
                return _file(page)
            blocks = list(page.blocks())
            about = {"title": page.title(), "book": page.book.slug, "drill": page.book.is_drill}
            return Response(about | {"now": page.book.now()} | as_json(blocks, request.GET))


class DownloadApi(DoorApi):
    def get(self, request: Request, **keys: str) -> HttpResponse:
        download = self.enter(keys)
        download.check()
        return _file(download)


def _file(door: Page | Download) -> HttpResponse:
    """However large it is, a program gets its file in the answer unless it asks for a job."""
    wanted = WantedFile(door)
    if not wanted.asked_as_job():
        return wanted.build()
    queued = wanted.hand_to_job()
    url = API + queued.get_absolute_url()
    answer = {"message": "The file is being built.", "url": url, "id": str(queued.pk)}
    return Response(answer, 202, headers={"Location": url})


class OperationApi(DoorApi):
    def post(self, request: Request, **keys: str) -> Response:
        token = request.auth
        if isinstance(token, ApiToken) and not token.may_write(self.door.token_scope):
            raise Forbidden(f"This token's scope is {token.scope}.")
        answer, repeated = once.once(
            cast(User, request.user),
            None if self.door.changes_nothing else request.headers.get(once.HEADER),
            lambda: once.content_of(request._request, request.data),
            lambda: self.perform(request, keys),
        )
        return Response(answer, headers={"Idempotent-Replayed": "true"} if repeated else None)

    def perform(self, request: Request, keys: Mapping[str, str]) -> Json:
        operation, data = self.enter(keys), request.data
        if isinstance(data, QueryDict):
            data = {k: v if _takes_list(operation, k) else v[-1] for k, v in data.lists()}
        if not isinstance(data, dict):
            raise Invalid.at("", "the body must be a JSON object")
        if problems := list(_shape_problems(operation, data)):
            raise Invalid(problems)
        operation.bind(data, request.FILES, api=True)
        if not operation.is_valid():
            errors = operation.errors.items()
            raise Invalid(Problem(name, str(cause)) for name, causes in errors for cause in causes)
        done = operation.perform()
        return {"message": done.message, "url": API + done.url, **done.data}


def _takes_list(operation: Operation, name: str) -> bool:
    return isinstance(operation.base_fields.get(name), Choices | PickMany)


def _shape_problems(operation: Operation, data: Json) -> Iterator[Problem]:
    for name, value in data.items():
        field = operation.base_fields.get(name)
        if field is None:
            yield Problem(name, "unknown key")
        elif isinstance(field, forms.BooleanField):
            if str(value).lower() not in ("true", "false"):
                yield Problem(name, "must be true or false")
        elif _takes_list(operation, name):
            if not isinstance(value, list) or not all(isinstance(v, str | int) for v in value):
                yield Problem(name, "must be a list of codes")
        elif isinstance(value, list | dict) and not isinstance(field, forms.JSONField):
            yield Problem(name, "must be a single value")
