"""The fictional products, their prices and sensitivities, and moving them all at once."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from collateral.models import SecurityPrice
from dmp.books.models import Book
from dmp.core.calendar import TARGET, add_months
from dmp.core.documents import Json
from dmp.market import quotes
from dmp.market.models import Instrument, Price
from dmp.market.rules import contract_code
from dmp.risk.models import Sensitivity
from dmp.store.bulk import insert
from drills.rules import market
from drills.world.feed import feed, fictional_isin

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
PRODUCTS = (
    ("FIDX", "Example index future", "PEQ01", "equity and index", "EUR", 10, "futures"),
    ("OIDX", "Example index option", "PEQ01", "equity and index", "EUR", 10, "premium"),
    ("FEXD", "Index dividend future", "PEQ01", "dividend", "EUR", 100, "futures"),
    ("OEXD", "Index dividend option", "PEQ01", "dividend", "EUR", 100, "premium"),
    ("FUSD", "Example EUR/USD future", "PFX01", "", "USD", 100_000, "futures"),
)
BOND_CLUSTER = "EUR core government"
HEDGE_LOT = 1_000_000
COLLATERAL_BONDS = {
    fictional_isin("GOVT5"): 5,
    fictional_isin("GOVT10"): 10,
    fictional_isin("AGENCY7"): 7,
}
LEAST_PRICE = 0.05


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


NEAR = Contract("FIDX", 3, 5000, "EQUITY", 500)
FAR = Contract("FIDX", 6, 5030, "EQUITY", 503)
PUT = Contract("OIDX", 6, 190, "EQUITY", -190, "P", Decimal(4800))
DOLLAR = Contract("FUSD", 3, 1.10, "FX USD", 1000)
CONTRACTS = (NEAR, FAR, PUT, DOLLAR)


def swap_row(id: str, currency: str, start: date, days: int, notional: float) -> Json:
    """A positive notional receives the fixed rate."""
    fixed: Json = {
        "LegType": "fixedLeg",
        "LegSpread": market.CURVES[currency],
        "LegIndex": "",
        "PaymentPeriod": "12M",
    }
    floating: Json = {
        "LegType": "floatingLeg",
        "LegSpread": "",
        "LegIndex": "OVERNIGHT",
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


def add_groups(book: Book) -> None:
    known = set(book.groups.values_list("code", flat=True))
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
    eve = TARGET.add(start, -1)
    levels = market.history(seed, start)
    columns = ("code", "name", "group", "cluster", "currency", "multiplier", "margining")
    feed(book, "products", (dict(zip(columns, product, strict=True)) for product in PRODUCTS))
    feed(book, "fx_rates", [{"date": eve, **market.FX_RATES}])
    feed(
        book,
        "history",
        ({"date": d, "factor": f, "level": v} for f, own in levels.items() for d, v in own.items()),
    )
    anyone = book.members.clearing()[0].trading_account().label
    feed(book, "positions", (each.row(start, anyone, 0) for each in CONTRACTS))
    quoted = {each.code(start): (each.price, {each.factor: each.risk}) for each in CONTRACTS}
    standard = {
        f"{c} receiver {t}": (c, years) for c in market.CURVES for t, years in market.TENORS.items()
    }
    feed(
        book,
        "standard_swaps",
        (swap_row(id, c, start, round(365 * y), HEDGE_LOT) for id, (c, y) in standard.items()),
    )
    quoted |= {
        id: (0, market.rate_risk(currency, years, HEDGE_LOT))
        for id, (currency, years) in standard.items()
    }
    quote(book, eve, quoted)
    costs = {id: round(20 + 15 * years) for id, (_, years) in standard.items()} | {
        NEAR.code(start): 15
    }
    feed(
        book, "hedge_instruments", ({"instrument": id, "cost": cost} for id, cost in costs.items())
    )
    _list_collateral(book, start, eve)


def _list_collateral(book: Book, start: date, eve: date) -> None:
    feed(book, "countries", [{"code": "DE", "sp": "AAA"}, {"code": "FR", "sp": "AA-"}])
    issuers = [
        {
            "name": "Example Treasury",
            "issuer_group": "IG2",
            "country": "DE",
            "sp": "AAA",
            "cds": 12,
        },
        {"name": "Example Agency", "issuer_group": "IG7", "country": "FR", "sp": "AA-", "cds": 35},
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
                "currency": "EUR",
                "coupon": 2.5,
            }
            | {
                "maturity": add_months(start, 12 * years - 2),
                "issue_amount": 2 * 10**10,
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


def move_market(book: Book, moves: dict[str, float]) -> None:
    """Today's prices: the latest ones, moved through each instrument's sensitivities."""
    today = book.today()
    rates = quotes.rates(book)
    gains = defaultdict[int, float](float)
    stored = Sensitivity.objects.filter(instrument__book=book)
    by_factor = {
        f: market.move_of(f, moves) for f in stored.values_list("factor", flat=True).distinct()
    }
    for instrument, factor, value in (
        stored.order_by("instrument", "factor")
        .values_list("instrument", "factor", "value")
        .iterator(10_000)
    ):
        gains[instrument] += value * by_factor[factor]

    def prices() -> Iterator[tuple[int, date, str]]:
        priced = book.instruments.annotate(price=quotes.latest_price(today)).exclude(price=None)
        per_fund = {
            code: float(rates.rate(book.currency, code)) for code in ("EUR", *rates.per_euro)
        }
        for id, type, currency, multiplier, price in priced.values_list(
            "pk", "type", "currency", "multiplier", "price"
        ):
            moved = float(price) + gains[id] * per_fund[currency] / float(multiplier)
            yield id, today, f"{moved if type in Instrument.OTC else max(moved, LEAST_PRICE):.4f}"

    insert(
        Price, ["instrument_id", "date", "value"], list(prices()), unique=["instrument_id", "date"]
    )
    moved = {
        c: round(float(rate) * max(1 + moves.get(f"FX {c}", 0) / 100, 0.01), 5)
        for c, rate in rates.per_euro.items()
    }
    feed(book, "fx_rates", [{"date": today, **moved}])
    for isin, years in COLLATERAL_BONDS.items():
        if (
            last := SecurityPrice.objects.filter(security__book=book, security__isin=isin)
            .order_by("date")
            .last()
        ):
            price = float(last.market or last.model) * max(
                1 - years * 0.9 * market.move_of(f"EUR {years}Y", moves) / 10_000, 0.01
            )
            feed(
                book,
                "collateral_prices",
                [{"isin": isin, "date": today, "market": round(price, 4)}],
            )
