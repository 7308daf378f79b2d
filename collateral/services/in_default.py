"""The defaulter's collateral: an estimate after haircuts, until proceeds replace it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from django.db.models import QuerySet

from collateral.models import CollateralSale, Holding
from collateral.rulebooks import SECTION
from collateral.rules.document import PoolDocument
from collateral.rules.result import HoldingValue, PoolValue, value_pool
from collateral.services.valuing import PoolValuer, holdings, known_sum
from dmp.approvals.proposals import Proposal
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.cases.models import Case
from dmp.cases.rules.prices import price_doubt
from dmp.cases.services.losses import store_calculation
from dmp.core.documents import Json, money_at
from dmp.core.errors import Invalid, Refused
from dmp.core.money import Money, to_decimal
from dmp.market import quotes
from dmp.members.models import Account
from dmp.risk.cash import HeldCash
from dmp.users.models import User

HOUSE = ""
SALE_FIGURES = ("quantity", "proceeds", "received", "market_value", "haircut_value")


def _standing(sales: QuerySet[CollateralSale]) -> list[CollateralSale]:
    """Without a query, where the sales are prefetched."""
    undone = {sale.reverses_id for sale in sales}
    return [sale for sale in sales if sale.pk not in undone and not sale.reverses_id]


@dataclass(frozen=True)
class Resource:
    holding: Holding
    valued: Json  # `worth` as a dictionary, which release 0.1.0 offered
    worth: HoldingValue | None = None  # of the unsold part, if there is one

    def __post_init__(self) -> None:
        if self.valued and self.worth is None:
            worth = HoldingValue.from_json(self.valued, self.holding.book.currency)
            object.__setattr__(self, "worth", worth)

    @classmethod
    def of(cls, holding: Holding, worth: HoldingValue | None) -> "Resource":
        return cls(holding, worth.as_json() if worth else {}, worth)

    @property
    def unsold(self) -> Decimal:
        return self.holding.unsold

    @property
    def pool(self) -> str:
        return self.holding.account.label if self.holding.account.is_client else HOUSE

    def unsold_value(self, key: str) -> Decimal | None:
        value: Money | None = getattr(self.worth, key) if self.worth else None
        if value is None:
            return None if self.unsold else Decimal(0)
        return value.amount

    def sold(self, key: str) -> Decimal:
        return Decimal(sum(getattr(sale, key) or 0 for sale in self.holding.sales.all()))

    def whole_value(self, unsold_key: str, sold_key: str) -> Decimal | None:
        """The unsold part today, and the rest when it was sold. Not known if any part is not."""
        standing = _standing(self.holding.sales.all())
        parts = [self.unsold_value(unsold_key), *(getattr(sale, sold_key) for sale in standing)]
        return known_sum(parts)

    @property
    def counted(self) -> Decimal | None:
        estimate = self.unsold_value("value")
        return None if estimate is None else estimate + self.sold("proceeds")


def pledged(case: Case) -> QuerySet[Holding]:
    """Margin collateral only: what stands for the fund contribution is counted as that."""
    own = holdings(case.book).filter(account__member=case.member_id, purpose="margin")
    return own.prefetch_related("sales")


def still_to_sell(case: Case) -> list[Holding]:
    return [each for each in pledged(case).exclude(asset=case.book.currency) if each.unsold > 0]


def _valued(case: Case, own: Iterable[Holding]) -> tuple[PoolDocument, PoolValue]:
    rulebook = case.frozen_rules[SECTION.name]["rulebook"]
    calendar = case.timetable.business_days
    valuer = PoolValuer(case.book, rulebook, rules=case.rules(SECTION), calendar=calendar)
    pool = valuer.pool([valuer.entry_of(each) for each in own if each.unsold], case.member)
    pool.check()
    return pool, value_pool(pool, valuer.rules)


def resources(case: Case, only: Account | None = None) -> list[Resource]:
    own = list(pledged(case))
    _, value = _valued(case, own)
    return [
        Resource.of(each, value.holdings.get(str(each)))
        for each in own
        if only is None or each.account_id == only.pk
    ]


def _kept(case: Case, title: str) -> PoolValue:
    pool, value = _valued(case, pledged(case))
    store_calculation(case, title, pool.as_given(), value.as_json())
    return value


def keep_valuation(case: Case, title: str) -> Json:
    """Stores, as evidence, how the unsold collateral is valued now."""
    return _kept(case, title).as_json()


def pool_values(case: Case, only: Account | None) -> dict[str, Money]:
    totals: dict[str, Decimal] = defaultdict(Decimal)
    for each in resources(case, only):
        if each.counted is None:
            causes = "; ".join(each.worth.missing if each.worth else ())
            raise Refused(f"The collateral {each.holding} cannot be valued: {causes}.")
        totals[each.pool] += each.counted
    return {pool: case.book.money(total) for pool, total in totals.items()}


def cash_held(case: Case) -> Iterator[HeldCash]:
    """A client's cash counts only once it is certain that the client will not take it along."""
    local = case.timetable.local
    awaiting = case.accounts.awaiting_porting().values("account")
    for holding in pledged(case).exclude(account__in=awaiting):
        is_cash = holding.security is None
        if is_cash and holding.quantity:
            amount = Money.rounded(holding.quantity, holding.currency)
            yield HeldCash(case.day, f"Cash collateral of {holding.account}", amount, True)
        for sale in _standing(holding.sales.all()):
            day, source = local(sale.at).date(), f"Sale of {holding}: {sale.reference}"
            yield HeldCash(day, source, sale.cash, sale.predates_ladder)
            if is_cash:
                sold = Money.rounded(sale.quantity, holding.currency)
                yield HeldCash(day, source, -sold, sale.predates_ladder)


def port(old: Account, new: Account) -> None:
    old.collateral.update(account=new)


def check_sellable(holding: Holding) -> Case:
    if (case := holding.case) is None or holding.purpose != "margin":
        raise Refused("Only a defaulter's margin collateral is sold here.")
    if holding.asset == case.book.currency:
        raise Refused("Cash in the fund's currency counts as it is, and is not sold.")
    awaiting = case.accounts.awaiting_porting()
    if awaiting.filter(account=holding.account_id).exists():
        raise Refused("This client may still port.")
    return case


def record_sale(
    by: User, holding: Holding, quantity: Decimal, proceeds: Decimal, currency: str, reference: str
) -> CollateralSale:
    with writing(holding.book, holding):
        case = check_sellable(holding)
        unsold = holding.unsold
        if not 0 < quantity <= unsold:
            raise Invalid.at("quantity", f"It must be above 0, and at most the unsold {unsold:,}.")
        money_at("quantity", quantity, holding.currency)
        received = money_at("proceeds", proceeds, currency)
        converted = quotes.rates(case.book).convert(received, case.book.currency)
        valued = _kept(case, f"Collateral before a sale of {holding}").holdings[str(holding)]
        share = Fraction(quantity) / Fraction(unsold)

        def part(whole: Money | None) -> Decimal | None:
            if whole is None:
                return None
            return Money.rounded(whole.fraction * share, case.book.currency).amount

        sale = holding.sales.create(
            at=case.book.now(),
            quantity=quantity,
            proceeds=converted.amount,
            received=received.amount,
            currency=currency,
            market_value=part(valued.market_value),
            haircut_value=part(valued.value),
            reference=reference,
        )
        case.record(
            by, "collateral.sold", f"Sold {quantity:,} of {holding} for {received}: {reference}"
        )
        return sale


def sale_doubts(
    holding: Holding, quantity: Decimal, proceeds: Decimal, currency: str
) -> Iterator[str]:
    """Compares prices per 100 of nominal or of cash, in the holding's currency."""
    case = check_sellable(holding)
    if not 0 < quantity <= holding.unsold:
        return
    _, value = _valued(case, [holding])
    if (market := value.holdings[str(holding)].market_value) is None:
        yield f"{holding.asset} has no latest value, so these proceeds cannot be checked."
        return
    rates = quotes.rates(case.book)

    def per_hundred(amount: Decimal, paid_in: str, size: Decimal) -> Decimal:
        converted = Fraction(amount) * rates.rate(paid_in, holding.currency)
        return to_decimal(100 * converted / Fraction(size), 4)

    price = per_hundred(proceeds, currency, quantity)
    latest = per_hundred(market.amount, case.book.currency, holding.unsold)
    if doubt := price_doubt(holding.asset, price, latest, case.timetable):
        yield doubt


def standing_sales(holding: Holding) -> QuerySet[CollateralSale]:
    return holding.sales.filter(reverses=None, reversal=None)


def _check_reversible(sale: CollateralSale) -> Case:
    case = check_sellable(sale.holding)
    if not standing_sales(sale.holding).filter(pk=sale.pk).exists():
        raise Refused("This sale has been reversed already.")
    return case


def reverse_sale(by: User, sale: CollateralSale, reason: str) -> None:
    holding = sale.holding
    with writing(holding.book, holding):
        case = _check_reversible(sale)
        figures = {name: getattr(sale, name) for name in SALE_FIGURES}
        opposite = {name: figure and -figure for name, figure in figures.items()}
        reference = f"Reversed: {reason}"
        holding.sales.create(
            at=case.book.now(),
            reference=reference,
            reverses=sale,
            currency=sale.currency,
            **opposite,
        )
        text = f"Reversed the sale of {sale.quantity:,} of {holding}: {reason}"
        case.record(by, "collateral.sale_reversed", text)


@dataclass
class SaleReversal(Proposal):
    kind = "reverse_collateral_sale"
    sale: CollateralSale
    reason: str

    def place(self) -> tuple[Book, int | None]:
        return self.sale.holding.book, check_sellable(self.sale.holding).pk

    def title(self) -> str:
        return f"Reverse a sale of {self.sale.holding}"

    def describe(self) -> list[str]:
        sale = self.sale
        money = _check_reversible(sale).book.money
        estimate = "not known" if sale.haircut_value is None else money(sale.haircut_value)
        return [
            f"The sale of {sale.quantity:,} of {sale.holding} for {sale.cash} is reversed "
            f"({sale.reference}).",
            f"Proceeds of {money(sale.proceeds)} no longer count against the loss. The haircut "
            f"value counts in their place: at the sale it was {estimate}.",
            "A waterfall that is booked already must be run and booked again.",
            f"Reason: {self.reason}",
        ]

    def execute(self, by: User) -> Case | None:
        reverse_sale(by, self.sale, self.reason)
        return self.sale.holding.case
