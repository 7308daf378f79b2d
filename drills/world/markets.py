"""The fictional products, with their prices and sensitivities."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.calendar import add_months
from dmp.core.documents import Json
from dmp.market.models import FactorLevel
from dmp.market.rules import contract_code
from dmp.store.bulk import insert
from drills.rules import market
from drills.rules.market import EURO_AREA, Home
from drills.world.feed import feed, fictional_isin
from drills.world.moves import LEAST_PRICE as LEAST_PRICE
from drills.world.moves import move_market as move_market

GROUPS = (
    ("PFI01", "Fixed income", 5, "swap"),
    ("PBN01", "Bonds", 2, "bond"),
    ("PEQ01", "Equity", 3, ""),
    ("PEQCO", "Collateral index", 3, ""),
    ("PRS01", "Related security spread", 3, ""),
    ("PEF01", "Fixed income ETF", 2, ""),
    ("PCY01", "Crypto", 3, ""),
    ("PCM01", "Commodity", 3, ""),
    ("PPM01", "Precious metal", 3, ""),
    ("PFX01", "Listed FX", 2, ""),
    ("PNF01", "FX NDF", 5, "ndf"),
    ("CASH", "Cash market", 2, "equity"),
)
INDEX_PRODUCTS = (
    ("FIDX", "Example index future", "equity and index", 10, "futures"),
    ("OIDX", "Example index option", "equity and index", 10, "premium"),
    ("FEXD", "Index dividend future", "dividend", 100, "futures"),
    ("OEXD", "Index dividend option", "dividend", 100, "premium"),
)
HEDGE_LOT = 1_000_000
COLLATERAL_BONDS = {
    fictional_isin("GOVT5"): 5,
    fictional_isin("GOVT10"): 10,
    fictional_isin("AGENCY7"): 7,
}


@dataclass(frozen=True)
class Contract:
    product: str
    months: int
    price: float
    factor: str
    risk: float
    right: str = ""
    strike: Decimal | None = None

    def expiry(self, start: date) -> date:
        return add_months(start, self.months).replace(day=18)

    def code(self, start: date) -> str:
        return contract_code(self.product, self.expiry(start), self.right, self.strike, 0)

    def row(self, start: date, account: str, quantity: int) -> Json:
        terms = {
            "product": self.product,
            "expiry": self.expiry(start),
            "call_put": self.right,
            "strike": self.strike,
        }
        return {"account": account, **terms, "quantity": quantity}


class Contracts(NamedTuple):
    near: Contract
    far: Contract
    put: Contract
    fx: Contract


def home_of(book: Book) -> Home:
    return Home(book.currency, book.calendar)


def products(home: Home) -> tuple[tuple[object, ...], ...]:
    own, other = home.currency, home.foreign
    on_the_index = (
        (code, name, "PEQ01", cluster, own, multiplier * home.scale, margining)
        for code, name, cluster, multiplier, margining in INDEX_PRODUCTS
    )
    fx = (f"F{other}", f"Example {own}/{other} future", "PFX01", "", other, 100_000, "futures")
    return (*on_the_index, fx)


def contracts(home: Home) -> Contracts:
    """The FX future is priced per 100 yen, say, so that its price keeps its digits."""
    other = home.foreign
    unscaled = (
        Contract("FIDX", 3, 5000, "EQUITY", 500),
        Contract("FIDX", 6, 5030, "EQUITY", 503),
        Contract("OIDX", 6, 190, "EQUITY", -190, "P", Decimal(4800)),
        Contract(f"F{other}", 3, home.fx_rates[other] * home.scale, f"FX {other}", 1000),
    )
    return Contracts(*(replace(each, risk=each.risk * home.scale) for each in unscaled))


def index_call(home: Home) -> Contract:
    return Contract("OIDX", 6, 120, "EQUITY", 150 * home.scale, "C", Decimal(5400))


def bond_cluster(home: Home) -> str:
    return f"{home.currency} core government"


# As 0.1.0 named them, for a CCP in euros.
PRODUCTS, BOND_CLUSTER = products(EURO_AREA), bond_cluster(EURO_AREA)
NEAR, FAR, PUT, DOLLAR = CONTRACTS = contracts(EURO_AREA)


def swap_row(
    id: str, currency: str, start: date, days: int, notional: float, index: str = "OVERNIGHT"
) -> Json:
    """A positive notional receives the fixed rate."""
    fixed: Json = {
        "LegType": "fixedLeg",
        "LegSpread": market.CURVES.get(currency, market.OTHER_CURVE),
        "LegIndex": "",
        "PaymentPeriod": "12M",
    }
    floating: Json = {
        "LegType": "floatingLeg",
        "LegSpread": "",
        "LegIndex": index,
        "PaymentPeriod": "12M",
    }
    legs = {"pay": floating, "rcv": fixed} if notional > 0 else {"pay": fixed, "rcv": floating}
    return {
        "internalTradeID": id,
        "tradeType": "IRS",
        "currency": currency,
        "effectiveDate": start,
        "terminationDate": date.fromordinal(start.toordinal() + days),
        **{
            side + key: value
            for side, leg in legs.items()
            for key, value in (leg | {"Notional": round(abs(notional))}).items()
        },
    }


def quote(book: Book, day: date, quoted: dict[str, tuple[float, dict[str, float]]]) -> None:
    """Each instrument's price on that day, and its sensitivities."""
    feed(
        book,
        "prices",
        (
            {"instrument": code, "date": day, "price": round(price, 4)}
            for code, (price, _) in quoted.items()
        ),
    )
    risks = (
        {"instrument": code, "factor": f, "value": v}
        for code, (_, own) in quoted.items()
        for f, v in own.items()
    )
    feed(book, "sensitivities", risks)


def add_groups(book: Book, only: Collection[str] = ()) -> None:
    known = set(book.groups.values_list("code", flat=True))
    known |= {group[0] for group in GROUPS if only and group[0] not in only}
    columns = ("code", "name", "holding_days", "takes")
    feed(
        book,
        "groups",
        (dict(zip(columns, group, strict=True)) for group in GROUPS if group[0] not in known),
    )
    if "PFI01" not in known:
        feed(
            book,
            "splits",
            (
                {"group": "PFI01", "name": n, "holding_days": d}
                for n, d in (("OTC IRS", 5), ("Listed", 2))
            ),
        )


def open_markets(book: Book, start: date, seed: int) -> None:
    """For a CCP with no instruments of its own, in those of `GROUPS` that it has."""
    home = home_of(book)
    eve = home.calendar.add(start, -1)
    groups = set(book.groups.values_list("code", flat=True))
    feed(book, "fx_rates", [_fx_row(home, eve, home.fx_rates)])
    history = market.history(seed, start, home)
    levels = ((f, day.isoformat(), level) for f in history for day, level in history[f].items())
    with writing(book):
        key = ["book_id", "factor", "date"]
        insert(FactorLevel, [*key[1:], "level"], levels, unique=key, shared={"book_id": book.pk})
    _list_contracts(book, start, groups)
    if "PFI01" in groups:
        _list_standard_swaps(book, start)
    _list_collateral(book, start, eve)


def _list_contracts(book: Book, start: date, groups: Collection[str]) -> None:
    home = home_of(book)
    columns = ("code", "name", "group", "cluster", "currency", "multiplier", "margining")
    own = {each[0]: each for each in products(home) if each[2] in groups}
    feed(book, "products", (dict(zip(columns, each, strict=True)) for each in own.values()))
    listed = [each for each in (*contracts(home), index_call(home)) if each.product in own]
    anyone = book.members.clearing()[0].trading_account().label
    feed(book, "positions", (each.row(start, anyone, 0) for each in listed))
    quoted = {each.code(start): (each.price, {each.factor: each.risk}) for each in listed}
    quote(book, home.calendar.add(start, -1), quoted)
    if NEAR.product in own:
        factors = {"price_factor": "EQUITY", "volatility_factor": "EQUITY VOL"}
        feed(book, "underlyings", [{"product": PUT.product, "underlying": NEAR.product, **factors}])
        feed(book, "hedge_instruments", [{"instrument": NEAR.code(start), "cost": 15 * home.scale}])


def _list_standard_swaps(book: Book, start: date) -> None:
    home = home_of(book)
    standard = {
        f"{c} receiver {t}": (c, years) for c in home.curves for t, years in market.TENORS.items()
    }
    lots = {currency: HEDGE_LOT * market.scale_of(currency) for currency in home.curves}
    feed(
        book,
        "standard_swaps",
        (swap_row(id, c, start, round(365 * y), lots[c]) for id, (c, y) in standard.items()),
    )
    quoted = {
        id: (0.0, market.rate_risk(currency, years, lots[currency], home))
        for id, (currency, years) in standard.items()
    }
    quote(book, home.calendar.add(start, -1), quoted)
    costs = {id: round(20 + 15 * years) * home.scale for id, (_, years) in standard.items()}
    feed(book, "hedge_instruments", ({"instrument": id, "cost": v} for id, v in costs.items()))


def _fx_row(home: Home, day: date, rates: dict[str, float]) -> Json:
    written = {code: f"{rate:.{market.places('FX ', home)}f}" for code, rate in rates.items()}
    return {"date": day, "base": home.currency, **written}


def _list_collateral(book: Book, start: date, eve: date) -> None:
    # A national currency's code starts with its country's.
    treasury, agency = ("DE", "FR") if book.currency == "EUR" else (book.currency[:2],) * 2
    ratings = {agency: "AA-", treasury: "AAA"}
    feed(book, "countries", ({"code": code, "sp": ratings[code]} for code in sorted(ratings)))
    issuers = [
        {
            "name": "Example Treasury",
            "issuer_group": "IG2",
            "country": treasury,
            "sp": "AAA",
            "cds": 12,
        },
        {
            "name": "Example Agency",
            "issuer_group": "IG7",
            "country": agency,
            "sp": "AA-",
            "cds": 35,
        },
    ]
    feed(book, "issuers", issuers)
    approved = dict.fromkeys(("ecb_eligible", "eurex_admissible", "internal_assessment"), "yes")
    feed(
        book,
        "securities",
        (
            {
                "isin": isin,
                "issuer": issuers["AGENCY" in isin]["name"],
                "currency": book.currency,
                "coupon": 2.5,
            }
            | {
                "maturity": add_months(start, 12 * years - 2),
                "issue_amount": 2 * 10**10 * market.scale_of(book.currency),
                "liquidity_class": "L1A",
                **approved,
            }
            for isin, years in COLLATERAL_BONDS.items()
        ),
    )
    feed(
        book,
        "collateral_prices",
        ({"isin": isin, "date": eve, "market": 99.5} for isin in COLLATERAL_BONDS),
    )
