"""The layouts of listed futures and options, for reading them and for handing them to bidders."""

from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import Any

from dmp.cases.swap_layouts import LEGEND
from dmp.core.documents import Json
from dmp.members.imports import ACCOUNT
from dmp.tables.layout import Column, Layout, Row, Table, Type, optional, plain

TYPES = ("Future", "Option", "Flex Future", "Flex Option")
STYLES = ("EUROPEAN", "AMERICAN")
SETTLEMENTS = {"C": "cash", "S": "shares", "D": "derivative", "N": "notional", "P": "pvp"}
# Contracts on their way to delivery, and the side that each balance is on.
IN_DELIVERY = {"assigned": -1, "exercised": 1}


def _spelled(text: str, names: dict[str, tuple[str, ...]]) -> str:
    for name, others in names.items():
        if plain(text) in (plain(name), *others) or plain(text) == f"{plain(name)}s":
            return name
    raise ValueError(f"{text!r} is not one of {', '.join(names)}")


def _type(text: str) -> str:
    others = (("f", "fut"), ("o", "opt"), ("flexiblefuture",), ("flexibleoption",))
    return _spelled(text, dict(zip(TYPES, others, strict=True)))


def _style(text: str) -> str:
    return _spelled(text, dict(zip(STYLES, (("e", "eu"), ("a", "am")), strict=True)))


def _right(text: str) -> str:
    return _spelled(text, {"C": ("call",), "P": ("put",)})


def _settlement(text: str) -> str:
    names: dict[str, tuple[str, ...]] = {letter: (word,) for letter, word in SETTLEMENTS.items()}
    return _spelled(text, names | {"S": ("shares", "physical")})


def _further(name: str, *aliases: str, **options: Any) -> Column:
    return optional(name, aliases=aliases, only_if_present=True, **options)


EXPIRY = Column("expiry", Type.DATE, "2027-03-19", aliases=("Contract Date",))
CONTRACT = (
    Column("product", example="FIDX", aliases=("Product ID",)),
    EXPIRY,
    optional("call_put", aliases=("Call Put Flag", "put call"), check=_right, default=""),
    optional("strike", Type.DECIMAL, aliases=("Exercise Price", "strike price")),
    optional("version", Type.INTEGER, "0", aliases=("Version Number",), default=0, minimum=0),
)
SERIES = (
    _further("instrument_type", "Contract Type", "product type", "type", check=_type),
    _further("exercise_style", "Exercise Style Flag", "option style", "style", check=_style),
    _further("settlement", "Product Settlement Type", "settlement type", check=_settlement),
)
BALANCES = (
    _further(
        "assigned", "Assigned/Notified Balance", "assigned balance", type=Type.INTEGER, minimum=0
    ),
    _further(
        "exercised",
        "Exercised/Allocated Balance",
        "exercised balance",
        type=Type.INTEGER,
        minimum=0,
    ),
)
SIDES = (
    Column("long", Type.INTEGER, aliases=("Long Balance",), minimum=0),
    Column("short", Type.INTEGER, aliases=("Short Balance",), minimum=0),
)


def _check_option(row: Row) -> None:
    lacks_strike = row["call_put"] and row["strike"] is None
    # Some systems give a future the strike 0.
    lacks_flag = row["strike"] and not row["call_put"]
    if lacks_strike or lacks_flag:
        raise row.refuse("strike", "an option needs both a call or put flag and a strike")
    if (type := row.get("instrument_type")) and type.endswith("Option") != bool(row["call_put"]):
        has = "has a" if row["call_put"] else "has no"
        raise row.refuse("instrument_type", f"is {type}, but the row {has} call or put flag")


def _expiry_from_parts(table: Table) -> None:
    """The contract date comes first, as it does at Eurex. A month alone does not tell the day."""
    parts = [table.column(f"expiry_{part}") for part in ("year", "month", "day")]
    days = table.column("expiry")
    table.put("expiry", days)
    faulty = {problem.row for problem in table.problems}
    for at, day in enumerate(days):
        if day is None and table.numbers[at] not in faulty:
            try:
                days[at] = date(*(part[at] for part in parts))
            except (TypeError, ValueError, OverflowError):
                cause = "give the contract date, or the expiry's year, month and day"
                table.refuse(at, "expiry", cause)


def _layout(*columns: Column, **options: Any) -> Layout:
    return Layout(
        [*ACCOUNT, *columns, *SERIES, *BALANCES], check=_check_option, legend=LEGEND, **options
    )


NET = _layout(*CONTRACT, Column("quantity", Type.INTEGER, "-250", aliases=("Net LS Balance",)))
LONG_AND_SHORT = _layout(*CONTRACT, *SIDES)
EXPIRY_IN_PARTS = _layout(
    *(replace(each, required=False) if each is EXPIRY else each for each in CONTRACT),
    *(
        Column(f"expiry_{part}", Type.INTEGER, minimum=least, may_be_empty=True)
        for part, least in (("year", 1900), ("month", 1), ("day", 1))
    ),
    *SIDES,
    derive=_expiry_from_parts,
)
LISTED_LAYOUTS = (NET, LONG_AND_SHORT, EXPIRY_IN_PARTS)

LISTED_HEADINGS = [
    "Product ID",
    "Contract Date",
    "Call Put Flag",
    "Exercise Price",
    "Version Number",
    "Net LS Balance",
]
# For contracts with one of these terms, which the headings above cannot tell from others.
SPECIAL_TERMS = ["flex", "in_delivery"]
FULL_HEADINGS = [
    *LISTED_HEADINGS[:-1],
    "Product Settlement Type",
    "Exercise Style Flag",
    "Instrument Type",
    "Assigned/Notified Balance",
    "Exercised/Allocated Balance",
    "Long Balance",
    "Short Balance",
]


def listed_row(product: str, terms: Json, quantity: int, *, full: bool) -> list[Any]:
    expiry, strike = int(terms["expiry"].replace("-", "")), terms.get("strike")
    contract = [product, expiry, terms["call_put"], strike and Decimal(strike), terms["version"]]
    if not full:
        return [*contract, quantity]
    type = "Flex " * bool(terms.get("flex")) + ("Option" if terms["call_put"] else "Future")
    long, short = max(quantity, 0), max(-quantity, 0)
    balances = [short, long, 0, 0] if terms.get("in_delivery") else [0, 0, long, short]
    return [*contract, terms.get("settlement"), terms.get("exercise_style"), type, *balances]
