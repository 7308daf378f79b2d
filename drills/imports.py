from collections.abc import Mapping

from dmp.core.documents import Json
from dmp.files.kinds import Load, file_kind, file_readers
from dmp.tables.layout import Column, Row, Type
from drills.models import Shock
from drills.rules.disclosures.reading import read_disclosure
from drills.rules.market import why_impossible


@file_kind(
    "stress_scenarios",
    [
        Column("scenario", example="equities down"),
        Column("factor", example="EQUITY", longest=100),
        Column("move", Type.DECIMAL, "-25.5"),
    ],
)
def stress_scenarios(load: Load) -> None:
    """Scenarios for the stress sweep: rates in basis points, prices in percent."""
    rows = []

    def add(row: Row) -> None:
        load.once(row, "factor", row["scenario"], row["factor"])
        if cause := why_impossible(row["factor"], float(row["move"])):
            raise row.refuse("move", cause)
        rows.append((load.book.pk, row["scenario"], row["factor"], float(row["move"])))

    load.each(add)
    key = ["book_id", "scenario", "factor"]
    load.staged.insert(Shock, [*key, "move"], rows, unique=key)
    load.stores(len(rows), "moves")


def disclosed_funds(data: bytes, options: Mapping[str, str]) -> tuple[list[Json], list[str]]:
    funds, remarks = read_disclosure(data, options)
    return [each.as_json() for each in funds], remarks


file_readers.add("disclosure", disclosed_funds)
