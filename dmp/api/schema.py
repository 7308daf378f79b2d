"""The OpenAPI description of v2, from the endpoints and the types that they declare."""

import re
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse, HttpResponseBase, JsonResponse
from django.views.decorators.csrf import csrf_exempt
from pydantic import BaseModel
from pydantic.json_schema import (
    CoreModeRef,
    CoreRef,
    DefsRef,
    GenerateJsonSchema,
    JsonSchemaMode,
    models_json_schema,
)

from dmp.api.endpoints import Endpoint, endpoints
from dmp.api.errors import PREFIX, Error, failure_body
from dmp.api.lists import Listing, Paging
from dmp.api.shapes import BINARY, DECIMAL
from dmp.core.documents import Json
from dmp.web import once
from dmp.web.doors import subjects

ABOUT = (
    "Send `Authorization: Bearer TOKEN`. Ids are strings, amounts are exact decimal strings, and "
    "times are in the zone of their book. `live` is the real book; each drill has its own."
)
FAILURES = (400, 401, 403, 404, 405, 409, 413, 415, 429, 500, 503)
BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
TEXT = {"type": "string"}
ONE_TIME_KEY = {
    "name": once.HEADER,
    "in": "header",
    "schema": TEXT | {"maxLength": 255},
    "description": "A repeat under the same key gets the first answer, and does not act again.",
}
FILTER_SCHEMAS: list[tuple[type, Json]] = [
    (forms.NullBooleanField, {"type": "boolean"}),
    (forms.DateTimeField, TEXT | {"format": "date-time"}),
    (forms.DateField, TEXT | {"format": "date"}),
    (forms.Field, TEXT),
]
View = Callable[[HttpRequest], HttpResponseBase]
Use = tuple[type[BaseModel], JsonSchemaMode]


class Generator(GenerateJsonSchema):
    """Names and types that a generated client can use."""

    def get_defs_ref(self, core_mode_ref: CoreModeRef) -> DefsRef:
        """`Approval.State` is `ApprovalState`. A part of a calculation document is named
        after its app too, since an `Account` there is not the resource."""
        ref, mode = core_mode_ref
        parts = ref.partition(":")[0].split(".")
        module = [each for each in parts if not each[0].isupper()]
        name = "".join(parts[len(module) :]).removesuffix("Shape")
        if "rules" in module and not name.endswith(("Document", "Terms")):
            app = module[module.index("rules") - 1].title()
            name = app + name.removeprefix(app)
        renamed = f"{'.'.join(module)}.{name}:{ref.rpartition(':')[2]}"
        return super().get_defs_ref((CoreRef(renamed), mode))

    def normalize_name(self, name: str) -> str:
        return super().normalize_name(name).replace("-", "")

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def generate_inner(self, schema: Any) -> Json:
        """pydantic leaves a bound on our exact numbers under its own name for it."""
        own = super().generate_inner(schema)
        for name in BOUNDS.keys() & own.keys():
            bound = own.pop(name)
            if own.get("type") == "integer":
                own[BOUNDS[name]] = bound
        return own

    def decimal_schema(self, schema: Any) -> Json:
        return dict(DECIMAL)

    def fraction_schema(self, schema: Any) -> Json:
        return dict(TEXT)

    def default_schema(self, schema: Any) -> Json:
        """A client would send a default as if it had been chosen."""
        return self.generate_inner(schema["schema"])


def _uses(endpoint: Endpoint) -> Iterator[Use]:
    if issubclass(endpoint.answer, BaseModel):
        yield endpoint.answer, "serialization"
    for sent in (endpoint.body, endpoint.query):
        if sent:
            yield sent, "validation"


class Description:
    def __init__(self) -> None:
        uses: list[Use] = [(Error, "serialization"), (Paging, "validation")]
        uses += [use for each in endpoints.values() for use in _uses(each)]
        self.refs, found = models_json_schema(
            list(dict.fromkeys(uses)),
            ref_template="#/components/schemas/{model}",
            schema_generator=Generator,
        )
        self.schemas: Json = {name: own | {"title": name} for name, own in found["$defs"].items()}

    def whole(self) -> Json:
        paths: dict[str, Json] = {}
        for each in sorted(endpoints.values(), key=lambda each: each.route):
            route = re.sub(r"<(\w+)>", lambda name: f"{{{_parameter(name[1])}}}", each.route)
            paths.setdefault(PREFIX + route, {})[each.method.lower()] = self._operation(each)
        failure = _content("Not done. `code` says why.", self.refs[Error, "serialization"])
        return {
            "openapi": "3.1.0",
            "info": {"title": "Default management", "version": "2", "description": ABOUT},
            "security": [{"token": []}],
            "tags": [{"name": tag} for tag in sorted({each.tag for each in endpoints.values()})],
            "paths": paths,
            "components": {
                "schemas": self.schemas,
                "responses": {"Failure": failure},
                "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            },
        }

    def _operation(self, endpoint: Endpoint) -> Json:
        audience = f"For: {', '.join(sorted(endpoint.who))}. Token scope: {endpoint.scope}."
        failures = {str(each): {"$ref": "#/components/responses/Failure"} for each in FAILURES}
        operation = {
            "operationId": endpoint.name,
            "summary": endpoint.name.replace("_", " ").capitalize(),
            "description": f"{endpoint.about}\n\n{audience}".strip(),
            "tags": [endpoint.tag],
            "parameters": list(self._parameters(endpoint)),
            "responses": {str(endpoint.status): self._answer(endpoint), **failures},
        }
        if endpoint.body:
            ref = self.refs[endpoint.body, "validation"]
            body = self._named(ref)
            has_file = any(each.get("format") == "binary" for each in body["properties"].values())
            media = "multipart/form-data" if has_file else "application/json"
            operation["requestBody"] = {
                "required": "required" in body,
                "content": {media: {"schema": ref}},
            }
        return operation

    def _answer(self, endpoint: Endpoint) -> Json:
        if not issubclass(endpoint.answer, BaseModel):
            return _content("The file.", BINARY, "application/octet-stream")
        said = "Accepted, and not done yet." if endpoint.status == 202 else "Done."
        return _content(said, self.refs[endpoint.answer, "serialization"])

    def _parameters(self, endpoint: Endpoint) -> Iterator[Json]:
        for name in endpoint.names:
            yield {"name": _parameter(name), "in": "path", "required": True, "schema": TEXT}
        if endpoint.listing:
            yield from self._filters(endpoint.listing)
        if query := Paging if endpoint.listing else endpoint.query:
            own = self._named(self.refs[query, "validation"])
            for name, schema in own["properties"].items():
                required = name in own.get("required", ())
                yield {"name": name, "in": "query", "required": required, "schema": schema}
        if endpoint.writes:
            yield ONE_TIME_KEY

    def _filters(self, listing: Listing) -> Iterator[Json]:
        page = self._named(self.refs[listing.page, "serialization"])
        row = self._named(page["properties"]["results"]["items"])["properties"]
        for name, each in listing.filters.base_filters.items():
            schema = next(own for kind, own in FILTER_SCHEMAS if isinstance(each.field, kind))
            if choices := each.extra.get("choices"):
                schema = TEXT | {"enum": [value for value, _ in choices]}
                if "$ref" in row.get(name, {}):
                    schema = {"$ref": row[name]["$ref"]}
            yield {"name": name, "in": "query", "schema": schema}

    def _named(self, ref: Json) -> Json:
        return self.schemas[ref["$ref"].rpartition("/")[2]]


def _parameter(name: str) -> str:
    return f"{name}_id" if subjects[name].by == "pk" else name


def _content(description: str, schema: Json, media: str = "application/json") -> Json:
    return {"description": description, "content": {media: {"schema": schema}}}


@cache
def description() -> Json:
    return Description().whole()


def public(view: View) -> View:
    """For what holds no data. Anyone may read it."""

    @csrf_exempt
    def read(request: HttpRequest) -> HttpResponseBase:
        if request.method in ("GET", "HEAD"):
            return view(request)
        refusal = failure_body(request.path, 405, "This can only be read.")
        return JsonResponse(refusal, status=405, headers={"Allow": "GET, HEAD"})

    return read


@public
def serve(request: HttpRequest) -> HttpResponse:
    return JsonResponse(description())
