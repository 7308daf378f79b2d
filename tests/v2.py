"""A client of `/api/v2/`. Every answer that it gets is checked against the published schema."""

from functools import cache

import jsonschema_rs
from django.test import Client
from django.urls import resolve

from dmp.api.errors import PREFIX
from dmp.api.schema import description
from tests.world import token_for


def _closed(schema):
    """The published schema leaves room for later keys. Today's answers must not need it."""
    return {"additionalProperties": False} | schema if "properties" in schema else schema


@cache
def _validator(ref):
    schemas = {name: _closed(own) for name, own in description()["components"]["schemas"].items()}
    root = {"$ref": ref, "components": {"schemas": schemas}}
    return jsonschema_rs.Draft202012Validator(root, validate_formats=True)


def _operation(name):
    paths = description()["paths"].values()
    return next(each for own in paths for each in own.values() if each["operationId"] == name)


def check_answer(method, path, response):
    """The status must be one that the operation declares, and the body of its schema."""
    by_method = getattr(resolve(path).func, "initkwargs", {}).get("by_method", {})
    ref = "#/components/schemas/Error"
    if endpoint := by_method.get(method):
        declared = _operation(endpoint.name)["responses"]
        assert str(response.status_code) in declared, (path, response.status_code)
        if response.status_code < 400:
            [content] = declared[str(response.status_code)]["content"].values()
            ref = content["schema"].get("$ref")
    elif response.status_code < 400:
        return
    if ref:
        assert response["Content-Type"] == "application/json", path
        _validator(ref).validate(response.json())


class V2:
    """Takes paths under /api/v2/. Any other status than the one expected fails the test."""

    def __init__(self, name, token=None):
        self.client = Client(headers={"Authorization": f"Bearer {token or token_for(name)}"})

    def fetch(self, path, status=200, **query):
        return _expect(self.client.get(PREFIX + path, query), status)

    def get(self, path, status=200, **query):
        return self.fetch(path, status, **query).json()

    def rows(self, path, **query):
        page = _expect(self.client.get(PREFIX + path, query), 200).json()
        more = page["next_cursor"] and self.rows(path, **query | {"cursor": page["next_cursor"]})
        return page["results"] + (more or [])

    def post(self, path, status=None, key=None, **body):
        """With no `status`, any success will do. A body with a `file` goes as multipart."""
        media = {} if "file" in body else {"content_type": "application/json"}
        headers = {"Idempotency-Key": key} if key else {}
        return _expect(
            self.client.post(PREFIX + path, body, headers=headers, **media), status
        ).json()

    def approve(self, approval):
        return self.post(f"approvals/{approval['id']}/approve/")


def _expect(response, status):
    assert response.status_code in ([status] if status else [200, 201, 202]), response.content[:600]
    return response
