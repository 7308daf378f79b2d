import re

from dmp.files.kinds import Load, file_kind, find
from dmp.market.rules import tenor
from dmp.members.imports import ACCOUNT, Accounts
from dmp.risk.models import CurveSensitivity, Sensitivity
from dmp.tables.layout import Column, Layout, Row, Type


@file_kind(
    "sensitivities",
    [
        Column("instrument", example="FIDX 20270319", longest=140),
        Column("factor", example="EQUITY", longest=100),
        Column("value", Type.DECIMAL, "498.05"),
    ],
)
def sensitivities(load: Load) -> None:
    """What one unit gains, in the fund's currency, if a rate (`EUR 10Y`) rises by a basis point,
    or a price (`EQUITY`, `FX USD`) by 1%."""
    known = dict(load.book.instruments.values_list("code", "pk"))
    rows = []

    def add(row: Row) -> None:
        load.once(row, "factor", row["instrument"], row["factor"])
        rows.append((find(row, "instrument", known), row["factor"], float(row["value"])))

    load.each(add)
    key = ["instrument_id", "factor"]
    load.staged.insert(Sensitivity, [*key, "value"], rows, unique=key)
    load.changes.append(f"Store {len(rows):,} sensitivities.")


def _tenor(text: str) -> str:
    if (point := tenor(text)) is None:
        raise ValueError(f"{text!r} is not a tenor, such as 6M or 10Y")
    return point


def _curve(heading: str) -> str | None:
    return heading.upper() if re.fullmatch(r"[A-Za-z]{3}(\.\w{1,20}){1,3}", heading) else None


@file_kind(
    "curve_sensitivities",
    Layout(
        [*ACCOUNT, Column("maturity", example="10Y", aliases=("tenor",), check=_tenor)],
        _curve,
        {"EUR.EURIBOR.6M": "-25000"},
    ),
)
def curve_sensitivities(load: Load) -> None:
    """An account's swap book by tenor and curve, per basis point, in the fund's currency. Use it
    in place of sensitivities per swap, not beside them."""
    accounts = Accounts(load)
    rows = list[tuple[int, str, float]]()

    def add(row: Row) -> None:
        account = accounts.of(row)
        load.once(row, "maturity", account.pk, row["maturity"])
        rows.extend(
            (account.pk, f"{c} {row['maturity']}", float(row[c] or 0)) for c in load.table.wide
        )

    load.each(add)
    key = ["account_id", "factor"]
    load.staged.insert(CurveSensitivity, [*key, "value"], rows, unique=key)
    load.changes.append(f"Store {len(rows):,} sensitivities.")
