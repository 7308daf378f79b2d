"""The layouts of position files, for reading them and for handing portfolios to bidders."""

from dataclasses import replace
from decimal import Decimal

from dmp.market.imports import above_zero
from dmp.members.imports import ACCOUNT, CLUSTER
from dmp.tables.layout import Column, Layout, Row, Type, optional, plain

CONTRACT = (
    Column("product", example="FIDX", aliases=("Product ID",)),
    Column("expiry", Type.DATE, "2027-03-19", aliases=("Contract Date",)),
    optional("call_put", aliases=("Call Put Flag",), choices=("C", "P"), default=""),
    optional("strike", Type.DECIMAL, aliases=("Exercise Price",)),
    optional("version", Type.INTEGER, "0", aliases=("Version Number",), default=0, minimum=0),
)


def _check_option(row: Row) -> None:
    lacks_strike = row["call_put"] and row["strike"] is None
    # Some systems give a future the strike 0.
    lacks_flag = row["strike"] and not row["call_put"]
    if lacks_strike or lacks_flag:
        raise row.refuse("strike", "an option needs both a call or put flag and a strike")


NET = Layout(
    [*ACCOUNT, *CONTRACT, Column("quantity", Type.INTEGER, "-250", aliases=("Net LS Balance",))],
    check=_check_option,
)
LONG_AND_SHORT = Layout(
    [
        *ACCOUNT,
        *CONTRACT,
        Column("long", Type.INTEGER, aliases=("Long Balance",), minimum=0),
        Column("short", Type.INTEGER, aliases=("Short Balance",), minimum=0),
    ],
    check=_check_option,
)
LISTED_HEADINGS = [
    "Product ID",
    "Contract Date",
    "Call Put Flag",
    "Exercise Price",
    "Version Number",
    "Net LS Balance",
]


def _leg_type(text: str) -> str:
    """The two usual types in any spelling. Another is kept as it is, for the bidders to see."""
    usual = {"fixed": "fixedLeg", "floating": "floatingLeg"}
    return usual.get(plain(text).removesuffix("leg"), text)


SWAP = (
    Column("internalTradeID", example="S1", aliases=("trade id",)),
    Column("tradeType", example="IRS"),
    Column("currency", Type.CURRENCY, "EUR"),
    Column("effectiveDate", Type.DATE, "2025-03-20"),
    Column("terminationDate", Type.DATE, "2035-03-20"),
)
LEG = (
    Column("legType", example="fixedLeg", check=_leg_type),
    optional("legSpread", Type.DECIMAL, "2.25", in_percent=True),
    optional("legIndex"),
    optional("interestFixedAmount", Type.DECIMAL),
    Column("notional", Type.DECIMAL, "10000000", minimum=0),
    optional("paymentPeriod", example="12M"),
    optional("periodStartVNS", Type.TEXT),
    optional("compounding"),
    optional("compoundingIndexPeriod"),
    optional("stub"),
    optional("firstRate", Type.DECIMAL, in_percent=True),
    optional("firstInterpolationTenor"),
    optional("secondInterpolationTenor"),
    optional("dayCountMethod", example="30/360"),
    optional("businessDayConvention"),
    optional("paymentCalendar"),
    optional("adjustment"),
    optional("rollMethod"),
)


def leg_name(side: str, column: Column) -> str:
    return side + column.name[0].upper() + column.name[1:]


def _legs(*, repeated: bool) -> list[Column]:
    return [
        replace(column, name=leg_name(side, column), aliases=(column.name,), occurrence=turn)
        if repeated
        else replace(column, name=leg_name(side, column))
        for turn, side in enumerate(("pay", "rcv"))
        for column in LEG
    ]


PREFIXED_LEGS = Layout([*ACCOUNT, *SWAP, *_legs(repeated=False)])
# The pay leg's columns come first, then the same headings again for the receive leg.
REPEATED_LEGS = Layout([*ACCOUNT, *SWAP, *_legs(repeated=True)])
SWAP_TERMS = [column.name for column in (*SWAP, *_legs(repeated=False))]
# What differs from trade to trade. The other terms are conventions, which many trades share.
SWAP_FIGURES = ["internalTradeID"] + [
    column.name for column in PREFIXED_LEGS.columns if column.type in (Type.DATE, Type.DECIMAL)
]

SECURITY = (
    Column("isin", Type.ISIN, "XS0000000009"),
    Column("currency", Type.CURRENCY, "EUR"),
)
NOMINAL = Column("nominal", Type.INTEGER, "50000000")
BONDS = Layout(
    [
        *ACCOUNT,
        *SECURITY,
        replace(CLUSTER, example="EUR core government"),
        NOMINAL,
        optional("cash", Type.DECIMAL),
    ]
)
REPOS = Layout(
    [
        *ACCOUNT,
        Column("trade_id", example="R1"),
        Column("role", example="cash_taker", choices=("cash_taker", "cash_provider")),
        optional("market", example="special", choices=("special", "gc_pooling"), default="special"),
        *SECURITY,
        CLUSTER,
        replace(NOMINAL, minimum=1),
        Column("cash", Type.DECIMAL, "49500000.00", check=above_zero),
        Column("maturity", Type.DATE, "2027-03-19"),
    ]
)
CASH_MARKET = Layout(
    [
        *ACCOUNT,
        *SECURITY,
        Column("quantity", Type.INTEGER, "-20000"),
        Column("price", Type.DECIMAL, "100.00", check=above_zero),
        optional("margin_parameter", Type.DECIMAL, "8.00", minimum=0, default=Decimal(0)),
    ]
)
