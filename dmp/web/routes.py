"""Every door's page and API route, and its entry in the OpenAPI description."""

from collections import defaultdict
from collections.abc import Mapping
from inspect import cleandoc
from typing import Any

from django import forms
from django.urls import URLResolver, include, path
from drf_spectacular.extensions import OpenApiAuthenticationExtension
from drf_spectacular.utils import OpenApiParameter, extend_schema, extend_schema_view

from dmp.core.documents import Json
from dmp.web import api, once, pages
from dmp.web.doors import Door, Download, Operation, Page, doors
from dmp.web.fields import Number
from dmp.web.wanted_file import BACKGROUND

VIEWS: dict[type[Door], tuple[Any, Any]] = {
    Page: (pages.PageView, api.PageApi),
    Download: (pages.DownloadView, api.DownloadApi),
    Operation: (pages.OperationView, api.OperationApi),
}
BIDS = "invitations"
TEXT = {"type": "string"}
REFUSAL = {"type": "object", "properties": {"detail": TEXT, "problems": {"type": "array"}}}
DONE = {"type": "object", "properties": {"message": TEXT, "url": TEXT, "id": TEXT}}
REFUSALS = dict.fromkeys((400, 401, 403, 404, 409, 429), REFUSAL)
ONE_TIME_KEY = OpenApiParameter(
    once.HEADER,
    location="header",
    description="A repeat under the same key gets the first answer, and does not act again.",
)
AS_A_JOB = OpenApiParameter(
    BACKGROUND, bool, description="A job builds the file. The answer is 202, with a `url` to poll."
)
FIELD_SCHEMAS: list[tuple[type, Json]] = [
    (Number, {"oneOf": [TEXT, {"type": "number"}]}),
    (forms.BooleanField, {"type": "boolean"}),
    (forms.ModelMultipleChoiceField, {"type": "array", "items": TEXT}),
    (forms.MultipleChoiceField, {"type": "array", "items": TEXT}),
    (forms.DateTimeField, TEXT | {"format": "date-time"}),
    (forms.DateField, TEXT | {"format": "date"}),
    (forms.FileField, TEXT | {"format": "binary"}),
    (forms.Field, TEXT),
]


class TokenScheme(OpenApiAuthenticationExtension):
    target_class = "dmp.users.tokens.TokenAuthentication"
    name = "token"

    def get_security_definition(self, auto_schema: Any) -> Json:
        return {"type": "http", "scheme": "bearer"}


def _views(door: type[Door]) -> tuple[Any, Any]:
    return next(views for kind, views in VIEWS.items() if issubclass(door, kind))


def _by_first_word(views: Mapping[type[Door], Any], prefix: str = "") -> list[URLResolver]:
    """Django tries patterns one by one, so a flat list would be slow, and bids come first."""
    groups = defaultdict(list)
    # A fixed word must be tried before a placeholder in the same place.
    for door, view in sorted(views.items(), key=lambda item: item[0].route.count("<")):
        first, _, rest = door.route.partition("/")
        groups[first].append(path(rest, view, name=prefix + door.__name__))
    in_order = sorted(groups, key=lambda first: first != BIDS)
    return [path(f"{first}/", include(groups[first])) for first in in_order]


def page_routes() -> list[URLResolver]:
    return _by_first_word({door: _views(door)[0].as_view(door=door) for door in doors.values()})


def api_routes() -> list[URLResolver]:
    return _by_first_word({door: _api_view(door) for door in doors.values() if door.in_api}, "api-")


def _api_view(door: type[Door]) -> Any:
    view = type(door.__name__, (_views(door)[1],), {"door": door})
    about = f"{cleandoc(door.__doc__ or '')}\n\nFor: {', '.join(sorted(door.who))}."
    described = extend_schema(
        operation_id=door.__name__,
        summary=door.heading,
        description=about.strip(),
        tags=[door.__module__.removeprefix("dmp.").partition(".")[0]],
        **_signature(door),
    )
    method = "post" if issubclass(door, Operation) else "get"
    return extend_schema_view(**{method: described})(view).as_view()  # type: ignore[attr-defined]


def _signature(door: type[Door]) -> Json:
    parameters = [OpenApiParameter(name, location="path") for name in door.names()]
    if issubclass(door, Operation):
        fields = door.base_fields
        body = {
            "type": "object",
            "additionalProperties": False,
            "properties": {name: _field_schema(field) for name, field in fields.items()},
        }
        if required := [name for name, f in fields.items() if f.required and f.initial is None]:
            body["required"] = required
        uploads = any(isinstance(field, forms.FileField) for field in fields.values())
        media = ["application/json", *(["multipart/form-data"] if uploads else [])]
        return {
            "parameters": [*parameters, ONE_TIME_KEY],
            "request": dict.fromkeys(media, body),
            "responses": {200: DONE, **REFUSALS},
        }
    kinds = ["csv", "xlsx", "pdf" if issubclass(door, Page) else "json"]
    parameters += [OpenApiParameter("export", enum=kinds), OpenApiParameter("table"), AS_A_JOB]
    return {"parameters": parameters, "responses": {200: {"type": "object"}, 202: DONE, **REFUSALS}}


def _field_schema(field: forms.Field) -> Json:
    schema = getattr(field, "schema", None) or next(
        schema for kind, schema in FIELD_SCHEMAS if isinstance(field, kind)
    )
    if isinstance(field, forms.ChoiceField) and not isinstance(field, forms.ModelChoiceField):
        allowed = TEXT | {"enum": [value for value, _ in field.choices]}  # type: ignore[union-attr,misc]
        schema = schema | {"items": allowed} if "items" in schema else allowed
    return schema | ({"description": str(field.help_text)} if field.help_text else {})
