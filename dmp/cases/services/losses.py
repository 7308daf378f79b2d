"""Working out each group's loss, and closing the group out."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction

from dmp.books.services import writing
from dmp.cases import access
from dmp.cases.models import Case, CaseGroup, Position, Trade
from dmp.cases.registries import collateral_values
from dmp.cases.rules import close_out, loss
from dmp.cases.rules.close_out import AccountGroup, CloseOutDocument, Premium
from dmp.cases.rules.closing import Closing
from dmp.cases.rules.prices import OlderPrice, in_order, in_words
from dmp.cases.rules.unsettled import not_separated
from dmp.cases.services import caveats, in_bulk, positions, transfers
from dmp.cases.services.blockers import blockers_of
from dmp.cases.services.stored import store_calculation as store_calculation
from dmp.core.documents import Json, checked, money_at
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.ledger import accounts
from dmp.ledger.services import post
from dmp.market import quotes
from dmp.members.models import Account
from dmp.store.aggregates import last_id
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
    # Part of the shared costs, in minor units, by the accounts whose positions were moved.
    premiums: dict[tuple[str, ...], int] = field(default_factory=dict)
    older_prices: list[OlderPrice] = field(default_factory=list)
    # What stands in for a missing figure, in words. Say these wherever the loss is used.
    warnings: list[str] = field(default_factory=list)
    # The part of `market` that no price move caused, and in words where that is not known.
    unsettled: int = 0
    not_separated: str = ""

    @property
    def market_move(self) -> Money:
        return Money(sum(self.market.values()) - self.unsettled, self.currency)

    @property
    def total(self) -> Money:
        return Money.total((flow.loss(self.currency) for flow in self.flows), self.currency)

    @property
    def shared(self) -> Money:
        """Premiums, hedge results and expenses: whatever is no account's own market move."""
        return self.total - Money(sum(self.market.values()), self.currency)


def work_out_once(case: Case) -> None:
    """For a page that changes nothing. This copy of the case then keeps each group's loss, and
    which of its instruments are open."""
    case.known_losses, case.known_open = {}, {}


@contextmanager
def unchanging(case: Case, settled: dict[int, in_bulk.Settled] | None = None) -> Iterator[None]:
    """As `work_out_once`, for the reading that comes before a write. `settled` gains what will
    still hold after a trade."""
    work_out_once(case)
    case.known_settled = settled
    try:
        yield
    finally:
        case.known_losses = case.known_open = case.known_settled = None


def group_loss(portfolio: CaseGroup) -> GroupLoss:
    """Final once the group is closed out, and an estimate before."""
    if (known := portfolio.case.known_losses) is None:
        return _group_loss(portfolio)
    if portfolio.pk not in known:
        known[portfolio.pk] = _group_loss(portfolio)
    return known[portfolio.pk]


def _group_loss(portfolio: CaseGroup) -> GroupLoss:
    closing = Closing(**portfolio.closing)
    return (_fixed_loss if portfolio.closed_at else _estimated_loss)(portfolio, closing)


def _fixed_loss(portfolio: CaseGroup, closing: Closing) -> GroupLoss:
    stored = portfolio.cash_flows.filter(pk__gt=closing.flows_after)
    return GroupLoss(
        [Flow(f.cause, Money(f.minor, f.currency), Fraction(f.rate)) for f in stored],
        portfolio.market_losses,
        portfolio.book.currency,
        premiums={tuple(bearers): minor for bearers, minor in closing.premiums},
        warnings=[*closing.warnings, *caveats.averaged(portfolio, closing)],
        unsettled=closing.unsettled,
        not_separated=closing.not_separated,
    )


def _estimated_loss(portfolio: CaseGroup, closing: Closing) -> GroupLoss:
    currency = portfolio.book.currency
    plain = in_bulk.summed(portfolio)
    only = plain.to_replay
    exposures = access.exposures(portfolio, with_history=True, only=only) if only else []
    if (known_open := portfolio.case.known_open) is not None:
        known_open[portfolio.group_id] = [*plain.open, *(e.id for e in exposures if e.open)]
    if missing := loss.missing_prices(exposures):
        raise Refused(f"{portfolio}: {' '.join(missing)}")
    borne = loss.attribute(exposures)
    sums = plain.sums.with_replayed(exposures, borne)
    rates = quotes.rates(portfolio.book)
    trades = list(portfolio.trades.standing())
    received = [(str(trade), trade.cash) for trade in trades if trade.cash]
    received += [
        (cause, Money.rounded(amount, code))
        for (cause, code), amount in sorted(sums.flows.items())
        if amount
    ]
    flows = [Flow(cause, cash, rates.rate(cash.currency, currency)) for cause, cash in received]

    def minor(amount: Decimal, code: str) -> int:
        return rates.convert(Money.rounded(amount, code), currency).minor if amount else 0

    market: Counter[str] = Counter()
    for (account, code), amount in sums.market.items():
        market[account] += minor(amount, code)
    premiums: Counter[tuple[str, ...]] = Counter()
    for trade in trades:
        if (moved := sums.moved.get(trade.pk)) and moved.accounts:
            value = sum(minor(amount, code) for code, amount in moved.value.items())
            cash = minor(trade.cash.amount, trade.currency)
            premiums[tuple(sorted(moved.accounts))] += value - cash
    used = {flow.received.currency for flow in flows} | {
        code for (_, code), amount in sums.market.items() if amount
    }
    older = in_order(
        *plain.older_prices,
        *caveats.older_prices(portfolio, exposures, borne.at_latest_price, plain.newest_day),
        *caveats.older_rates(portfolio, used, rates),
    )
    warnings = [
        *in_words(str(portfolio), older),
        *caveats.unrestored(portfolio, closing, settled_totals(flows)),
    ]
    unsettled = sum(minor(own, code) for (_, code), own in sums.unsettled.items())
    return GroupLoss(
        flows,
        dict(market),
        currency,
        dict(premiums),
        older,
        warnings,
        unsettled,
        not_separated(exposures),
    )


def loss_or_refusal(portfolio: CaseGroup) -> GroupLoss | Refused:
    try:
        return group_loss(portfolio)
    except Refused as refusal:
        return refusal


def price_warnings(case: Case) -> list[str]:
    """For any page or approval that shows a figure made from the case's loss."""
    results = map(loss_or_refusal, case.groups.select_related("group"))
    return [text for each in results if isinstance(each, GroupLoss) for text in each.warnings]


def settled_totals(flows: Iterable[Flow]) -> dict[str, int]:
    return {f.received.currency: f.received.minor for f in flows if f.cause == loss.SETTLED_VALUE}


def closing_blockers(portfolio: CaseGroup) -> Iterator[str]:
    return (each.text for each in blockers_of(portfolio))


def check_closable(portfolio: CaseGroup) -> None:
    if blockers := list(closing_blockers(portfolio)):
        raise Refused(" ".join(blockers))


def final_loss(portfolio: CaseGroup) -> GroupLoss:
    """Refused unless the group can be closed out."""
    with unchanging(portfolio.case):
        result = loss_or_refusal(portfolio)
        check_closable(portfolio)
    if isinstance(result, Refused):
        raise result
    return result


def close_group(by: User, portfolio: CaseGroup, final: GroupLoss | None = None) -> None:
    """Takes the `final_loss` from a caller that has held the book's lock since it found it."""
    with writing(portfolio.book, portfolio):
        result = final or final_loss(portfolio)
        closing = Closing(
            premiums=[([*bearers], minor) for bearers, minor in result.premiums.items()],
            warnings=result.warnings,
            unsettled=result.unsettled,
            not_separated=result.not_separated,
            flows_after=last_id(portfolio.cash_flows.all()),
            settled_values=_flatten(portfolio),
        )
        fix_flows(portfolio, result.flows)
        portfolio.closed_at = portfolio.book.now()
        portfolio.market_losses = result.market
        portfolio.closing = closing.as_json()
        portfolio.save()
        text = [f"Closed out {portfolio} at a loss of {result.total}.", *result.warnings]
        portfolio.case.record(by, "group.closed", " ".join(text), about=portfolio)


def closable_groups(case: Case) -> list[CaseGroup]:
    still_open = case.groups.still_open().select_related("group")
    return [each for each in still_open if not any(closing_blockers(each))]


def close_groups(by: User, case: Case, finals: Mapping[CaseGroup, GroupLoss | None]) -> None:
    """All of them, or none."""
    with writing(case.book):
        for portfolio, final in finals.items():
            close_group(by, portfolio, final)


def check_empty_groups(case: Case) -> list[CaseGroup]:
    if not (empty := list(access.empty_groups(case))) and case.groups.exists():
        raise Refused("Every open group has positions.")
    return empty


def close_empty_groups(by: User, case: Case) -> None:
    with writing(case.book):
        close_groups(by, case, dict.fromkeys(check_empty_groups(case) or [_first_group(case)]))


def _first_group(case: Case) -> CaseGroup:
    """A defaulter with no margin and no positions still needs a group, to bear any expenses."""
    groups = case.book.groups.order_by("code")
    if not (group := groups.filter(licences__member=case.member).first() or groups.first()):
        raise Refused("There are no liquidation groups. Import them first.")
    return case.groups.create(group=group)


def loss_account(case: Case) -> accounts.Account:
    return accounts.Account(accounts.DEFAULT_LOSS, case.member.code)


def fix_flows(portfolio: CaseGroup, flows: list[Flow], occasion: str = "cash flows") -> None:
    """Records them with their rates, and posts them to the ledger."""
    book = portfolio.book
    debit = loss_account(portfolio.case)
    cash = accounts.Account(accounts.CASH)
    moves = [accounts.Move(debit, cash, flow.loss(book.currency).minor) for flow in flows]
    post(book, f"{portfolio.case}: {occasion} of {portfolio}", moves)
    for flow in flows:
        portfolio.cash_flows.create(
            cause=flow.cause,
            currency=flow.received.currency,
            minor=flow.received.minor,
            rate=str(flow.rate),
        )


def _flatten(portfolio: CaseGroup) -> list[tuple[int, int, Decimal]]:
    """The CCP's own trades offset the accounts' positions, which leaves every account flat.
    Gives the settled values that it clears."""
    own = positions.liquidation_account(portfolio.case).pk
    held = access.positions(portfolio.case).filter(instrument__group=portfolio.group_id)
    transfers.move_all(access.liquidated_accounts(portfolio.case), portfolio.group_id, own)
    with_cash = held.exclude(settled_value=None)
    cleared = list(with_cash.values_list("account", "instrument", "settled_value"))
    if cleared:
        Position.objects.filter(pk__in=with_cash).update(settled_value=None)
    return cleared


def add_expense(
    by: User, portfolio: CaseGroup, amount: Decimal, currency: str, reason: str
) -> Trade:
    """Also after closing, when the waterfall then needs booking again."""
    with writing(portfolio.book, portfolio):
        cost = money_at("amount", amount, currency)
        rate = quotes.rates(portfolio.book).rate(currency, portfolio.book.currency)
        trade = positions.book_trade(
            portfolio, Trade.Kind.EXPENSE, [], -cost, counterparty=None, reference=reason
        )
        if portfolio.closed_at:
            fix_flows(portfolio, [Flow(str(trade), -cost, rate)])
        portfolio.case.record(
            by, "expense.added", f"Expense of {cost} in {portfolio}: {reason}", about=portfolio
        )
        return trade


def close_out_terms(case: Case, further: Mapping[str, Money] | None = None) -> CloseOutDocument:
    """With further losses by group, for a step that is not taken yet."""
    results = {str(each): group_loss(each) for each in case.groups.select_related("group")}
    with checked():
        entries = list(_liquidated_accounts(case, results))
        shared, premiums = {}, []
        for group, result in results.items():
            rest = result.shared + (further or {}).get(group, case.book.money(0))
            everyone = {entry.id for entry in entries if group in entry.groups}
            for bearers, minor in sorted(result.premiums.items()):
                if minor and set(bearers) != everyone:
                    amount = case.book.from_minor(minor)
                    premiums.append(Premium(group=group, accounts=[*bearers], amount=amount.amount))
                    rest -= amount
            shared[group] = rest.amount
        return CloseOutDocument(
            calc="close_out",
            currency=case.book.currency,
            accounts=entries,
            shared_costs=shared,
            premiums=premiums,
        )


def _liquidated_accounts(
    case: Case, results: Mapping[str, GroupLoss]
) -> Iterator[close_out.Account]:
    book, margins = case.book, access.account_margins(case)
    collateral = collateral_values.provider(case, None)
    liquidated = case.accounts.liquidating()
    for each in liquidated.exclude(account__kind=Account.Kind.LIQUIDATION).select_related(
        "account"
    ):
        label, is_client = each.account.label, each.account.is_client
        groups = {
            group: AccountGroup(
                margin=book.money(margins[label].get(group, 0)).amount,
                market_loss=book.from_minor(result.market.get(label, 0)).amount,
            )
            for group, result in results.items()
            if group in margins[label] or label in result.market
        }
        yield close_out.Account(
            id=label,
            kind="client" if is_client else "house",
            collateral=collateral.get(label, book.money(0)).amount if is_client else None,
            groups=groups,
        )


def close_out_document(case: Case, further: dict[str, Money] | None = None) -> Json:
    """For programs written against 0.1.0."""
    return close_out_terms(case, further).for_storage()
