"""The calculations that a case keeps as evidence. Here typed values become JSON, and back."""

from dmp.cases.models import CalculationRun, Case
from dmp.cases.rules.close_out import CloseOutDocument
from dmp.cases.rules.close_out_result import CloseOut
from dmp.core.calculations import as_stored
from dmp.core.documents import Json, parse


def store_calculation(case: Case, title: str, document: Json, result: Json) -> CalculationRun:
    return case.calculations.create(
        kind=document["calc"], title=title[:200], at=case.book.now(), input=document, result=result
    )


def store_close_out(
    case: Case, title: str, terms: CloseOutDocument, result: CloseOut
) -> CalculationRun:
    return store_calculation(case, title, terms.for_storage(), result.as_json())


def stored_close_out(run: CalculationRun) -> tuple[CloseOutDocument, CloseOut]:
    """The result is the stored one, and is not worked out again."""
    terms = parse(CloseOutDocument, as_stored(run.input))
    return terms, CloseOut.from_json(run.result, terms.currency)
