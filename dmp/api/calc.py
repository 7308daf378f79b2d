"""A calculation document in, and its result out, exactly as `dmp calc` gives it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from inspect import cleandoc
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, TypeAdapter, create_model

from dmp.api.endpoints import Call, declare
from dmp.api.shapes import Body, Shape
from dmp.core.calculations import Calculation, CalculationDocument, minor_units_of
from dmp.core.documents import Document, Json
from dmp.core.errors import Invalid
from dmp.core.registry import Registry
from dmp.web.doors import ANYONE


class Described(Shape):
    """Describes JSON that a rule made. A key with a default may be absent, and others may be
    there. Amounts are in the document's currency."""

    model_config = ConfigDict(extra="allow", json_schema_serialization_defaults_required=False)


class Calculated(Described):
    working: list[str]


class Parameters(Body):
    """Each one that is given replaces the rulebook's."""


class NoParameters(Body):
    """This calculation reads none."""


@dataclass(frozen=True)
class AnyOf:
    """Describes JSON that is of one of these models."""

    models: Mapping[str, type[BaseModel]]

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Json:
        describe = handler.generate_json_schema.generate_inner
        return {"anyOf": [describe(TypeAdapter(e).core_schema) for e in self.models.values()]}


documents: Registry[type[BaseModel]] = Registry()
results: Registry[type[BaseModel]] = Registry()


@cache
def _overrides(section: type[Document]) -> type[Body]:
    """A rulebook's section with every key optional."""
    keys: Json = {
        name: (field.rebuild_annotation(), None) for name, field in section.model_fields.items()
    }
    return create_model(section.__name__, __base__=Parameters, __doc__=Parameters.__doc__, **keys)


def _described(
    name: str, document: type[CalculationDocument], section: type[Document] | None
) -> type[BaseModel]:
    """The document with its own `calc` and `parameters`, which the rules leave untyped."""
    keys: Json = {
        "calc": (Literal[name], ...),
        "parameters": (_overrides(section) if section else NoParameters, None),
    }
    return create_model(
        f"{name.title().replace('_', '')}Document",
        __base__=document,
        __cls_kwargs__={"defer_build": True},
        **keys,
    )


def calculation(
    name: str,
    among: Mapping[str, Calculation],
    document: type[CalculationDocument],
    result: type[Calculated],
    parameters: type[Document] | None = None,
) -> None:
    """`parameters` is the section of the rulebook that a document may override."""
    results.add(name, result)

    def calculate(call: Call, body: Any) -> Json:
        if type(body) is not dict:
            raise Invalid.at("", "a calculation document must be a JSON object")
        if body.get("calc") != name:
            raise Invalid.at("calc", f"must be {name}")
        with minor_units_of(body):
            return among[name](body)

    declare(
        calculate,
        name=f"calculate_{name}",
        method="POST",
        route=f"calc/{name.replace('_', '-')}/",
        who=ANYONE,
        body=documents.add(name, _described(name, document, parameters)),
        reads_own_body=True,
        answer=result,
        about=f"Reads and stores nothing. {cleandoc(result.__doc__ or '')}",
        tag="calculations",
    )
