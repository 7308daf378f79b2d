"""The defaulter's collateral: an estimate after haircuts, until proceeds replace it."""

from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from django.db.models import QuerySet

from collateral.models import CollateralSale, Holding
from collateral.rulebooks import SECTION
from collateral.services.pools import Valuer, holdings
from dmp.books.services import writing
from dmp.cases.models import Case, CaseAccount
from dmp.core.documents import Json, money_at
from dmp.core.errors import Invalid, Refused
from dmp.core.money import Money
from dmp.market import quotes
from dmp.members.models import Account
from dmp.users.models import User

HOUSE = ""


@dataclass(frozen=True)
class Resource:
    holding: Holding
    sales: list[CollateralSale]
    unsold: Decimal
    valued: Json  # of the unsold part

    @property
    def pool(self) -> str:
        return self.holding.account.label if self.holding.account.is_client else HOUSE

    def unsold_value(self, key: str) -> Decimal | None:
        value = self.valued.get(key) if self.unsold else 0
        return None if value is None else Decimal(value)

    def sold(self, key: str) -> Decimal:
        return Decimal(sum(getattr(sale, key) or 0 for sale in self.sales))

    @property
    def counted(self) -> Decimal | None:
        estimate = self.unsold_value("value")
        return None if estimate is None else estimate + self.sold("proceeds")


def pledged(case: Case) -> QuerySet[Holding]:
    """Margin collateral only: what stands for the fund contribution is counted as that."""
    own = holdings(case.book).filter(account__member=case.member_id, purpose="margin")
    return own.prefetch_related("sales")


def still_to_sell(case: Case) -> list[Holding]:
    return [
        holding
        for holding in pledged(case).exclude(asset=case.book.currency)
        if holding.quantity > sum(sale.quantity for sale in holding.sales.all())
    ]


def resources(case: Case, only: Account | None = None) -> list[Resource]:
    own = pledged(case).filter(account=only) if only else pledged(case)
    sales = {holding: list(holding.sales.all()) for holding in own}
    unsold = {
        holding: holding.quantity - sum(sale.quantity for sale in made)
        for holding, made in sales.items()
    }
    valuer = Valuer(
        case.book, case.frozen_rules[SECTION.name]["rulebook"], rules=case.rules(SECTION)
    )
    valued = valuer.value(
        [valuer.entry(holding, left) for holding, left in unsold.items() if left], case.member
    )
    return [Resource(h, sales[h], unsold[h], valued["holdings"].get(str(h), {})) for h in sales]


def pool_values(case: Case, only: Account | None) -> dict[str, Money]:
    totals: dict[str, Decimal] = defaultdict(Decimal)
    for each in resources(case, only):
        if each.counted is None:
            raise Refused(
                f"The collateral {each.holding} cannot be valued: "
                f"{'; '.join(each.valued['missing'])}."
            )
        totals[each.pool] += each.counted
    return {pool: case.book.money(total) for pool, total in totals.items()}


def port(old: Account, new: Account) -> None:
    old.collateral.update(account=new)


def check_sellable(holding: Holding) -> Case:
    if (case := holding.case) is None or holding.purpose != "margin":
        raise Refused("Only a defaulter's margin collateral is sold here.")
    if case.accounts.filter(
        account=holding.account_id, status=CaseAccount.Status.AWAITING
    ).exists():
        raise Refused("This client may still port.")
    return case


def record_sale(
    by: User, holding: Holding, quantity: Decimal, proceeds: Decimal, currency: str, reference: str
) -> None:
    with writing(holding.book, holding):
        case = check_sellable(holding)
        before = next(each for each in resources(case) if each.holding == holding)
        if not 0 < quantity <= before.unsold:
            raise Invalid.at(
                "quantity", f"It must be above 0, and at most the unsold {before.unsold:,}."
            )
        received = money_at("proceeds", proceeds, currency)
        converted = quotes.rates(case.book).convert(received, case.book.currency)

        def part(key: str) -> Decimal | None:
            whole = before.unsold_value(key)
            share = Fraction(quantity) / Fraction(before.unsold)
            return whole and Money.rounded(Fraction(whole) * share, case.book.currency).amount

        holding.sales.create(
            at=case.book.now(),
            quantity=quantity,
            proceeds=converted.amount,
            market_value=part("market_value"),
            haircut_value=part("value"),
            reference=reference,
        )
        case.record(
            by, "collateral.sold", f"Sold {quantity:,} of {holding} for {received}: {reference}"
        )
