"""The calculations that a case keeps as evidence, and the close-out on its own."""

from datetime import datetime
from typing import Annotated

from django.db.models import QuerySet

from dmp.api.calc import AnyOf, Calculated, Described, calculation, documents, results
from dmp.api.endpoints import Call, detail, listing
from dmp.api.shapes import Exact, From, Id, Shape, code_among
from dmp.cases.calculations import CALCULATIONS
from dmp.cases.models import CalculationRun, Case
from dmp.cases.rules.close_out import CloseOutDocument
from dmp.core.calculations import as_stored
from dmp.core.documents import Json
from dmp.web.doors import OVERSEERS


class CalculationSummary(Shape):
    id: Id
    case_id: Id
    kind: str = code_among(documents)
    title: str
    at: datetime


class CalculationShape(CalculationSummary):
    """Sending `input` to the route of its `kind`, under `calc/`, gives `result` again."""

    input: Annotated[Json, AnyOf(documents), From(lambda run: as_stored(run.input))]
    result: Annotated[Json, AnyOf(results)]


class CalculatedAccount(Described):
    loss: Exact
    groups: dict[str, Exact]
    shortfall: Exact | None = None
    surplus: Exact | None = None


class CalculatedCloseOut(Calculated):
    """Nets each account's losses against its collateral."""

    losses: dict[str, Exact]
    accounts: dict[str, CalculatedAccount]


@listing(
    "cases/<case>/calculations/",
    CalculationRun,
    CalculationSummary,
    who=OVERSEERS,
    filters={"kind": "kind"},
)
def list_calculations(call: Call, case: Case) -> QuerySet[CalculationRun]:
    return case.calculations.defer("input", "result")


detail("get_calculation", "calculations/<calculation>/", CalculationShape, who=OVERSEERS)
calculation("close_out", CALCULATIONS, CloseOutDocument, CalculatedCloseOut)
