"""A calculation document in, and its result out, exactly as `dmp calc` gives it."""

from collections.abc import Mapping
from inspect import cleandoc
from typing import Any

from pydantic import ConfigDict

from dmp.api.endpoints import Call, declare
from dmp.api.shapes import Shape
from dmp.core.calculations import Calculation, CalculationDocument, minor_units_of
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.web.doors import ANYONE


class Described(Shape):
    """Describes JSON that a rule made. A key with a default may be absent, and others may be
    there. Amounts are in the document's currency."""

    model_config = ConfigDict(extra="allow", json_schema_serialization_defaults_required=False)


class Calculated(Described):
    working: list[str]


def calculation(
    name: str,
    among: Mapping[str, Calculation],
    document: type[CalculationDocument],
    result: type[Calculated],
) -> None:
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
        body=document,
        reads_own_body=True,
        answer=result,
        about=f"Reads and stores nothing. {cleandoc(result.__doc__ or '')}",
        tag="calculations",
    )
