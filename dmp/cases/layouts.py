"""The layouts of bonds, repos and the cash market."""

from dataclasses import replace
from decimal import Decimal

from dmp.cases import listed_layouts as listed
from dmp.cases import swap_layouts as swaps
from dmp.market.imports import above_zero
from dmp.members.imports import ACCOUNT, CLUSTER
from dmp.tables.layout import Column, Layout, Meaning, Type, optional

# 0.1.0 defined these here.
CONTRACT, LISTED_HEADINGS = listed.CONTRACT, listed.LISTED_HEADINGS
NET, LONG_AND_SHORT = listed.NET, listed.LONG_AND_SHORT
SWAP, LEG, leg_name = swaps.SWAP, swaps.LEG, swaps.leg_name
PREFIXED_LEGS, REPEATED_LEGS = swaps.PREFIXED_LEGS, swaps.REPEATED_LEGS
SWAP_TERMS, SWAP_FIGURES = swaps.SWAP_TERMS, swaps.SWAP_FIGURES

ISIN = Column("isin", Type.ISIN, "XS0000000009")
CURRENCY = Column("currency", Type.CURRENCY, "EUR", aliases=("ccy",))
SECURITY = (ISIN, CURRENCY)
A_BOND = r".*(bond|bill|note)s?|fixedincome|debt"
NOMINAL = Column("nominal", Type.INTEGER, "50000000")
BONDS = Layout(
    [
        *ACCOUNT,
        *SECURITY,
        replace(CLUSTER, example="EUR core government"),
        NOMINAL,
        optional("cash", Type.DECIMAL),
    ],
    harmless={Meaning.INSTRUMENT: A_BOND},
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
    ],
    harmless={Meaning.INSTRUMENT: f"{A_BOND}|repo"},
)
CASH_MARKET = Layout(
    [
        *ACCOUNT,
        ISIN,
        replace(CURRENCY, in_subunits=True),
        Column("quantity", Type.INTEGER, "-20000"),
        Column("price", Type.DECIMAL, "100.00", check=above_zero, in_subunits=True),
        optional(
            "margin_parameter",
            Type.DECIMAL,
            "8.00",
            minimum=0,
            default=Decimal(0),
            in_subunits=True,
        ),
    ],
    harmless={Meaning.INSTRUMENT: r".*(equity|equities|shares?|stock|etf)"},
)
