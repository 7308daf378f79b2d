from collections.abc import Callable
from typing import Any

from stdnum import isin

from collateral import models
from collateral.ecb_list import CREDIT_INSTITUTIONS as CREDIT_INSTITUTIONS
from collateral.ecb_list import DAILY_UPDATE, WHOLE_LIST, EcbList, some
from collateral.ecb_list import ECB_COUPONS as ECB_COUPONS
from collateral.ecb_list import MULTI_CEDULAS as MULTI_CEDULAS
from collateral.holdings_file import HoldingsFile
from collateral.rules import ratings
from collateral.rules.conventions import day_count_name
from collateral.rules.document import feature_name
from collateral.services.daily import keep_valuing
from dmp.core.calendar import check_calendar
from dmp.core.documents import money_at
from dmp.core.money import number_text
from dmp.files.kinds import Load, file_kind, find
from dmp.files.terms import SKIPPING, SNAPSHOTS
from dmp.market.imports import DATE, above_zero
from dmp.members.imports import ACCOUNT, MEMBER, Accounts, by_code
from dmp.tables.cells import is_isin
from dmp.tables.currencies import currency_code
from dmp.tables.layout import Column, Layout, Meaning, Row, Type, optional

ISIN = Column("isin", Type.ISIN, "XS0000000009")
ISSUER = Column("issuer", Type.TEXT, "Republic of Example")
# Another type, such as a callable or a convertible bond, belongs under features.
PLAIN_BONDS = {Meaning.INSTRUMENT: r"(government|sovereign|treasury|corporate)?(bond|bill|note)s?"}
TOLD_BY_THE_ISIN = {Meaning.INSTRUMENT: ".*", Meaning.EXERCISE: ".*"}


def _ratings(suffix: str, check: Callable[[str], str], example: str) -> list[Column]:
    return [
        optional(
            agency + suffix, example=example if agency == "sp" else "", default="", check=check
        )
        for agency in models.AGENCIES
    ]


def _features(names: list[str]) -> list[str]:
    return [feature_name(name) for name in names]


def _issuers(load: Load) -> dict[str, models.Issuer]:
    return {issuer.name: issuer for issuer in load.book.issuers.all()}


@file_kind(
    "countries",
    [
        Column("code", example="DE", longest=2, check=str.upper),
        *_ratings("", ratings.long_term, "AAA"),
    ],
)
def countries(load: Load) -> None:
    """Countries and their long-term ratings."""
    load.each(
        lambda row: load.save(
            row, models.Country, {"book": load.book, "code": row["code"]}, **_rest(row, "code")
        )
    )


def _rest(row: Row, *keys: str) -> dict[str, Any]:
    return {name: value for name, value in row.items() if name not in keys}


@file_kind(
    "issuers",
    Layout(
        [
            Column("name", Type.TEXT, "Republic of Example", aliases=("issuer",)),
            optional("issuer_group", example="IG2", default="", check=str.upper),
            optional("country", example="DE", default="", longest=2, check=str.upper),
            *_ratings("", ratings.long_term, "AA+"),
            *_ratings("_short", ratings.short_term, "A-1+"),
            optional("cds", Type.DECIMAL, "25"),
        ],
        harmless=dict.fromkeys(Meaning, ".*"),
    ),
)
def issuers(load: Load) -> None:
    """Issuers, with the three agencies' long and short ratings and their 5-year CDS level. A
    file of just names and CDS levels changes nothing else. Write NR, WR or WD where an agency
    gives no rating: an empty cell only says that the rating is not known."""
    ungrouped = []

    def save(row: Row) -> None:
        values = _rest(row, "name", *(() if row["issuer_group"] else ("issuer_group",)))
        issuer = load.save(row, models.Issuer, {"book": load.book, "name": row["name"]}, **values)
        if not issuer.issuer_group:
            ungrouped.append(issuer.name)

    load.each(save)
    if ungrouped:
        load.remarks.append(
            f"Give the issuer_group of {some(ungrouped)}. Until then their bonds are valued as a "
            "central government's (IG2), and the group is listed as unchecked."
        )


@file_kind("close_links", [MEMBER, ISSUER, optional("is_own", Type.BOOLEAN, "no", default=False)])
def close_links(load: Load) -> None:
    """Issuers that are a member itself, or closely linked to it."""
    firms = by_code(load.book.members.all())
    known = _issuers(load)

    def save(row: Row) -> None:
        key = {"member": find(row, "member", firms), "issuer": find(row, "issuer", known)}
        load.save(row, models.CloseLink, key, is_own=row["is_own"])

    load.each(save)


@file_kind(
    "securities",
    Layout(
        [
            ISIN,
            ISSUER,
            Column("currency", Type.CURRENCY, "EUR"),
            Column("maturity", Type.DATE, "2034-02-15"),
            Column("coupon", Type.DECIMAL, "2.50", minimum=0, in_percent=True),
            optional("coupon_type", example="fixed", choices=models.COUPON_TYPES, default="fixed"),
            optional("frequency", Type.INTEGER, "1", default=1),
            optional("day_count", example="ACT/ACT", check=day_count_name, default="ACT/ACT"),
            optional("end_of_month", Type.BOOLEAN),
            optional("ex_dividend_days", Type.INTEGER, default=0, minimum=0),
            optional("calendar", default="", check=lambda name: check_calendar(name.upper())),
            *(
                optional(name, Type.DATE)
                for name in ("first_accrual", "first_coupon", "next_reset")
            ),
            optional("bond_class", default=""),
            optional("issue_amount", Type.DECIMAL, check=above_zero),
            optional("features", Type.CODES, default=[], check=_features),
            *(
                optional(name, Type.BOOLEAN)
                for name in (
                    "ecb_eligible",
                    "eurex_admissible",
                    "internal_assessment",
                    "regulated_market",
                )
            ),
            optional("liquidity_class", example="L1A", default="", longest=3),
            optional("bid_quotes", Type.INTEGER, minimum=0),
            optional("daily_volume", Type.DECIMAL, minimum=0),
        ],
        harmless=PLAIN_BONDS,
    ),
)
def securities(load: Load) -> None:
    """Bonds that may serve as collateral, with their terms, approvals and liquidity. A criterion
    left empty is reported as unchecked."""
    known = _issuers(load)

    def save(row: Row) -> None:
        values = _rest(row, "isin") | {"issuer": find(row, "issuer", known)}
        load.save_later(row, models.Security, {"book": load.book, "isin": row["isin"]}, **values)

    load.each(save)


@file_kind("ecb_eligible_assets", WHOLE_LIST, DAILY_UPDATE)
def ecb_eligible_assets(load: Load) -> None:
    """The ECB's whole list, or its daily update with a `change` column. New bonds are added with
    yearly coupons, which the list does not state. A known bond stops being ECB-eligible if the
    whole list leaves it out, or an update deletes it. A floater takes its new coupon."""
    EcbList(load).read()


class _Bonds:
    def __init__(self, load: Load) -> None:
        stored = load.book.securities.values_list("isin", "pk", "currency")
        self.load, self.known = load, {code: (pk, currency) for code, pk, currency in stored}

    def id_of(self, row: Row) -> int:
        pk, currency = find(row, "isin", self.known)
        self.load.in_currency(row, currency)
        return pk


@file_kind(
    "collateral_prices",
    Layout(
        [
            ISIN,
            DATE,
            optional(
                "market",
                Type.DECIMAL,
                "98.40",
                aliases=("price", "market price", "clean price"),
                check=above_zero,
            ),
            optional("model", Type.DECIMAL, aliases=("model price",), check=above_zero),
        ],
        harmless=TOLD_BY_THE_ISIN,
    ),
    takes=SKIPPING,
)
def collateral_prices(load: Load) -> None:
    """Clean prices per 100, with their history. The model price serves where there is no market
    price. The two may come in separate files."""
    known = _Bonds(load)
    given = [name for name in ("market", "model") if not load.table.lacks(name)]
    rows = []

    def add(row: Row) -> None:
        if load.skips(row["isin"], known.known):
            return
        load.once(row, "date", row["isin"], row["date"])
        if not (row["market"] or row["model"]):
            raise row.refuse("market", "give a market or a model price")
        prices = (row[name] and number_text(row[name]) for name in given)
        rows.append((known.id_of(row), row["date"], *prices))

    load.each(add)
    key = ["security_id", "date"]
    if rows:
        load.staged.insert(models.SecurityPrice, [*key, *given], rows, unique=key)
    load.stores(len(rows), "prices")


@file_kind(
    "collateral_volumes",
    Layout(
        [
            ISIN,
            DATE,
            Column(
                "volume", Type.DECIMAL, "45000000", minimum=0, aliases=("nominal", "daily volume")
            ),
        ],
        harmless=TOLD_BY_THE_ISIN,
    ),
)
def collateral_volumes(load: Load) -> None:
    """The nominal of each bond that was traded each day. The mean of the latest days replaces the
    bond's stated daily volume. After a bond's first row, a business day without one counts 0."""
    known = _Bonds(load)
    today, rows = load.book.today(), []

    def add(row: Row) -> None:
        load.once(row, "date", row["isin"], row["date"])
        if row["date"] > today:
            raise row.refuse("date", f"{row['date']} has not come yet")
        rows.append((known.id_of(row), row["date"], number_text(row["volume"])))

    load.each(add)
    key = ["security_id", "date"]
    load.staged.insert(models.SecurityVolume, [*key, "volume"], rows, unique=key)
    load.stores(len(rows), "volumes")


def asset_code(text: str) -> str:
    if len(text) == 3:
        return currency_code(text)
    if not is_isin(text):
        raise ValueError(f"{text!r} is neither a currency nor a valid ISIN")
    return isin.compact(text)


@file_kind(
    "collateral",
    Layout(
        [
            *ACCOUNT,
            optional("purpose", example="margin", choices=models.PURPOSES, default="margin"),
            Column("asset", example="EUR", aliases=("isin", "currency"), check=asset_code),
            Column(
                "quantity", Type.DECIMAL, "25000000.00", minimum=0, aliases=("nominal", "amount")
            ),
        ],
        harmless=TOLD_BY_THE_ISIN,
    ),
    takes=SNAPSHOTS,
)
def collateral(load: Load) -> None:
    """Holdings by account and purpose: a currency for cash, or an ISIN. Set 0 to withdraw one."""
    accounts = Accounts(load)
    known = {
        each.isin: each
        for each in load.book.securities.filter(isin__in=set(load.table.columns["asset"]))
    }
    file = HoldingsFile(load)

    def save(row: Row) -> None:
        security = find(row, "asset", known) if len(row["asset"]) > 3 else None
        currency = security.currency if security else row["asset"]
        load.in_currency(row, currency)
        money_at("quantity", row["quantity"], currency)
        file.add(row, accounts.of(row), security)

    load.each(save)
    file.store()
    load.staged.then(lambda: keep_valuing(load.book))
