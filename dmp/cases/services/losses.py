"""Working out each group's loss, and closing the group out."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from dmp import registry
from dmp.books.services import writing
from dmp.cases import access
from dmp.cases.models import CalculationRun, Case, CaseAccount, CaseGroup, Position, Trade
from dmp.cases.rules import loss
from dmp.cases.services import positions
from dmp.core.documents import Json, money_at
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.ledger import accounts
from dmp.ledger.services import post
from dmp.market import quotes
from dmp.members.models import Account
from dmp.users.models import User


@dataclass(frozen=True)
class Flow:
    cause: str
    received: Money
    rate: Fraction

    def loss(self, currency: str) -> Money:
        return -Money.rounded(self.received.fraction * self.rate, currency)


@dataclass(frozen=True)
class GroupLoss:
    flows: list[Flow]
    market: dict[str, int]  # by account, in minor units
    currency: str

    @property
    def total(self) -> Money:
        return Money.total((flow.loss(self.currency) for flow in self.flows), self.currency)

    @property
    def shared(self) -> Money:
        """Premiums, hedge results and expenses: whatever is no account's own market move."""
        return self.total - Money(sum(self.market.values()), self.currency)


def group_loss(portfolio: CaseGroup) -> GroupLoss:
    """Final once the group is closed out, and an estimate before."""
    currency = portfolio.book.currency
    if portfolio.closed_at:
        stored = portfolio.cash_flows.all()
        flows = [Flow(f.cause, Money(f.minor, f.currency), Fraction(f.rate)) for f in stored]
        return GroupLoss(flows, portfolio.market_losses, currency)
    exposures = access.exposures(portfolio, with_history=True)
    if missing := loss.missing_prices(exposures):
        raise Refused(f"In {portfolio}, {' '.join(missing)}")
    rates = quotes.rates(portfolio.book)
    received = [(str(trade), trade.cash) for trade in portfolio.trades.exclude(minor=0)]
    received += [
        (cause, Money.rounded(amount, code))
        for (cause, code), amount in loss.position_flows(exposures).items()
    ]
    market: Counter[str] = Counter()
    for (account, code), amount in loss.market_losses(exposures).items():
        market[account] += rates.convert(Money.rounded(amount, code), currency).minor
    flows = [Flow(cause, cash, rates.rate(cash.currency, currency)) for cause, cash in received]
    return GroupLoss(flows, dict(market), currency)


def closing_blockers(portfolio: CaseGroup) -> Iterator[str]:
    case = portfolio.case
    if portfolio.closed_at:
        yield "It is already closed out."
    if count := access.unassigned(case).count():
        yield f"{count:,} position(s) belong to no group yet."
    waiting = access.positions(case, CaseAccount.Status.AWAITING).exclude(quantity=0)
    if waiting.filter(instrument__group=portfolio.group_id).exists():
        yield "A client account with positions here awaits porting."
    if count := access.open_book(case, portfolio.group).count():
        yield f"{count:,} position(s) are still open."
    for provider in registry.group_progress.values():
        yield from (f"Under way: {progress.step.text}." for progress in provider(portfolio))


def check_closable(portfolio: CaseGroup) -> None:
    if blockers := list(closing_blockers(portfolio)):
        raise Refused(" ".join(blockers))


def close_group(by: User, portfolio: CaseGroup) -> None:
    with writing(portfolio.book, portfolio):
        check_closable(portfolio)
        result = group_loss(portfolio)
        _fix(portfolio, result.flows)
        _flatten(portfolio)
        portfolio.closed_at = portfolio.book.now()
        portfolio.market_losses = result.market
        portfolio.save()
        portfolio.case.record(
            by, "group.closed", f"Closed out {portfolio} at a loss of {result.total}."
        )


def check_empty_groups(case: Case) -> list[CaseGroup]:
    if not (empty := list(access.empty_groups(case))):
        raise Refused("Every open group has positions.")
    return empty


def close_empty_groups(by: User, case: Case) -> None:
    with writing(case.book):
        for portfolio in check_empty_groups(case):
            close_group(by, portfolio)


def loss_account(case: Case) -> accounts.Account:
    return accounts.Account(accounts.DEFAULT_LOSS, case.member.code)


def _fix(portfolio: CaseGroup, flows: list[Flow]) -> None:
    book = portfolio.book
    debit = loss_account(portfolio.case)
    cash = accounts.Account(accounts.CASH)
    moves = [accounts.Move(debit, cash, flow.loss(book.currency).minor) for flow in flows]
    post(book, f"{portfolio.case}: cash flows of {portfolio}", moves)
    for flow in flows:
        portfolio.cash_flows.create(
            cause=flow.cause,
            currency=flow.received.currency,
            minor=flow.received.minor,
            rate=str(flow.rate),
        )


def _flatten(portfolio: CaseGroup) -> None:
    """The CCP's own trades offset the accounts' positions, which leaves every account flat."""
    own = positions.liquidation_account(portfolio.case).pk
    held = access.positions(portfolio.case).filter(instrument__group=portfolio.group_id)
    rows = (
        held.exclude(account=own)
        .exclude(quantity=0)
        .values_list("instrument", "account", "quantity")
    )
    positions.move([positions.Movement(id, account, own, size) for id, account, size in rows])
    Position.objects.filter(pk__in=held.exclude(settled_value=None)).update(settled_value=None)


def add_expense(
    by: User, portfolio: CaseGroup, amount: Decimal, currency: str, reason: str
) -> None:
    """Also after closing, when the waterfall then needs booking again."""
    with writing(portfolio.book, portfolio):
        cost = money_at("amount", amount, currency)
        rate = quotes.rates(portfolio.book).rate(currency, portfolio.book.currency)
        trade = positions.book_trade(
            portfolio, Trade.Kind.EXPENSE, [], -cost, counterparty=None, reference=reason
        )
        if portfolio.closed_at:
            _fix(portfolio, [Flow(str(trade), -cost, rate)])
        portfolio.case.record(by, "expense.added", f"Expense of {cost} in {portfolio}: {reason}")


def close_out_document(case: Case, further: dict[str, Money] | None = None) -> Json:
    results = {str(each): group_loss(each) for each in case.groups.select_related("group")}
    margins = access.account_margins(case)
    collateral = registry.collateral_values.provider(case, None)
    nothing = case.book.money(0)
    entries = []
    for each in case.accounts.filter(status=CaseAccount.Status.LIQUIDATING).select_related(
        "account"
    ):
        account, own = each.account, margins[each.account.label]
        groups = {
            group: {
                "margin": case.book.money(own.get(group, 0)).text,
                "market_loss": case.book.from_minor(result.market.get(account.label, 0)).text,
            }
            for group, result in results.items()
            if group in own or account.label in result.market
        }
        client = {"kind": "client", "collateral": collateral.get(account.label, nothing).text}
        if account.kind != Account.Kind.LIQUIDATION:
            kind = client if account.is_client else {"kind": "house"}
            entries.append({"id": account.label, **kind, "groups": groups})
    shared = {g: (r.shared + (further or {}).get(g, nothing)).text for g, r in results.items()}
    return case.document("close_out") | {"accounts": entries, "shared_costs": shared}


def store_calculation(case: Case, title: str, document: Json, result: Json) -> CalculationRun:
    return case.calculations.create(
        kind=document["calc"], title=title[:200], at=case.book.now(), input=document, result=result
    )
