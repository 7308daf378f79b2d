"""A client account moves to another member, or is liquidated when the period ends."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum, auto

from dmp import wording
from dmp.approvals.proposals import Proposal
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.cases import access
from dmp.cases.models import Case, CaseAccount, Trade
from dmp.cases.registries import collateral_values, port_collateral, surplus_by_bank
from dmp.cases.services.positions import Movement, move
from dmp.core.errors import Forbidden, Invalid, Refused
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.jobs.services import job, schedule
from dmp.ledger import accounts
from dmp.ledger.services import post
from dmp.members.models import Account, Member
from dmp.members.services import require_manager
from dmp.notices.services import Message, notify_all, notify_staff
from dmp.store.aggregates import last_id
from dmp.users.models import User
from dmp.wording import Payment, moment

AWAITING = CaseAccount.Status.AWAITING
POSITIONS_SHOWN = 5


def set_deadline(case: Case) -> None:
    schedule(case.book, end_porting, at=case.porting_ends_at, case_id=case.pk)


@job()
def end_porting(book: Book, case_id: int) -> None:
    case = book.cases.get(pk=case_id)
    if book.now() >= case.porting_ends_at:
        # One that met every requirement in time only awaits its approval.
        for client in case.accounts.awaiting_porting():
            try:
                if not all(requirements(client).values()):
                    _liquidate(None, client, "the porting period ended")
            except Refused as refusal:
                todo = f"{refusal} Import what is missing, then port or terminate the account."
                notify_staff(book, Message(f"Porting of {client}", todo, client.get_absolute_url()))


def extend(by: User, case: Case, until: datetime, reason: str) -> None:
    with writing(case.book, case):
        if not case.accounts.awaiting_porting().exists():
            raise Refused("No account awaits porting.")
        if until <= max(case.porting_ends_at, case.book.now()):
            raise Invalid.at(
                "until", "The new end must be later than the present one, and than now."
            )
        case.porting_ends_at = until
        case.save()
        set_deadline(case)
        case.record(by, "porting.extended", f"Extended porting to {moment(until)}: {reason}")
        for client in case.accounts.awaiting_porting():
            _tell(client, f"The porting period now ends at {moment(until)}.")


def _tell(client: CaseAccount, text: str) -> None:
    firms = filter(None, [client.account.client_id, client.replacement_id])
    notify_all(client.book, firms, Message(f"Porting of {client}", text, client.get_absolute_url()))


def _liquidate(by: User | None, client: CaseAccount, why: str) -> None:
    _tell(client, f"The account will be liquidated: {why}. Any surplus returns to the client.")
    client.status, client.replacement = CaseAccount.Status.LIQUIDATING, None
    trades = Trade.objects.filter(portfolio__case=client.case)
    client.joined_after_trade = last_id(trades)
    client.save()
    client.case.record(by, "porting.ended", f"{client} will be liquidated: {why}.", about=client)


def state_result(client: CaseAccount, loss: Decimal, surplus: Decimal) -> None:
    if (client.loss, client.surplus) != (loss, surplus):
        client.loss, client.surplus = loss, surplus
        client.save()
        _tell(client, "The account is closed out. Sign in to see its loss and its surplus.")


def check_returning(client: CaseAccount) -> None:
    if not client.still_to_return:
        raise Refused("Nothing is due to this client.")


def post_surplus(client: CaseAccount, amount: Decimal, what: str) -> None:
    held = accounts.Account(accounts.CLIENT_COLLATERAL, client.account.label)
    move = accounts.Move(held, accounts.CASH_ACCOUNT, client.book.money(amount).minor)
    post(client.book, f"{client.case}: {what} of {client}", [move])
    client.returned += amount
    client.save()


def return_surplus(by: User, client: CaseAccount, *, by_bank: bool = False) -> None:
    """Unless it goes by bank, the client has it already, in cash or in kind."""
    with writing(client.book, client):
        check_returning(client)
        due = client.book.money(client.still_to_return)
        post_surplus(client, due.amount, "surplus")
        paid = wording.text(Payment(due, "returned", "took back"))
        client.case.record(by, "porting.surplus", f"{client}: the CCP {paid}.", about=client)
        if by_bank:
            surplus_by_bank.provider(client, due.amount)
        else:
            _tell(client, "Your surplus has been settled.")


def check_awaiting(client: CaseAccount) -> None:
    if client.status != AWAITING:
        raise Refused(f"This account is {str(access.porting_status(client)).lower()}.")


def check_acting(by: User, client: CaseAccount, firm: Member | None) -> None:
    """The firm acts in its portal, or staff record what it told them."""
    check_awaiting(client)
    if client.book.now() >= client.case.porting_ends_at:
        raise Refused("The porting period has ended.")
    if not by.manages_defaults:
        if firm is None:
            raise Forbidden("Only CCP staff can record this.")
        require_manager(by, firm)


def elect_porting(by: User, client: CaseAccount, replacement: Member, *, all_agree: bool) -> None:
    with writing(client.book, client):
        check_acting(by, client, client.account.client)
        undisclosed = client.account.kind == Account.Kind.OMNIBUS and not client.account.client
        if undisclosed and not all_agree:
            raise Invalid.at("all_agree", "Undisclosed clients port together or not at all.")
        client.replacement, client.accepted_at, client.cover = replacement, None, 0
        client.save()
        client.case.record(
            by, "porting.elected", f"{client} elected to port to {replacement}.", about=client
        )
        _tell(
            client,
            f"{replacement.name} is asked to accept by {moment(client.case.porting_ends_at)}.",
        )


def terminate(by: User, client: CaseAccount) -> None:
    with writing(client.book, client):
        if not by.manages_defaults:
            check_acting(by, client, client.account.client)
        check_awaiting(client)
        _liquidate(by, client, "termination was elected")


def check_answering(by: User, client: CaseAccount) -> None:
    if client.replacement is None:
        raise Refused("No replacement member has been named.")
    check_acting(by, client, client.replacement)


def answer(by: User, client: CaseAccount, *, accept: bool, cover: Decimal) -> None:
    with writing(client.book, client):
        check_answering(by, client)
        offered = client.book.exact("cover", cover)
        text = f"{client.replacement} " + (
            f"accepts, with cover of {offered}." if accept else "declines."
        )
        _tell(client, text)
        client.accepted_at, client.cover = (client.book.now(), cover) if accept else (None, 0)
        client.replacement = client.replacement if accept else None
        client.save()
        client.case.record(by, "porting.answered", f"{client}: {text}", about=client)
        notify_staff(client.book, Message(f"Porting of {client}", text, client.get_absolute_url()))


def margin_and_collateral(client: CaseAccount) -> tuple[Money, Money]:
    margin = sum(access.account_margins(client.case)[client.account.label].values())
    pools = collateral_values.provider(client.case, client.account)
    return client.book.money(margin), pools.get(client.account.label, client.book.money(0))


class RequirementCode(StrEnum):
    """The API publishes these."""

    ELECTED = auto()
    ACCEPTED = auto()
    LICENSED = auto()
    SHORTFALL_COVERED = auto()


@dataclass(frozen=True)
class Requirement:
    code: RequirementCode
    text: str
    met: bool
    group: str | None = None
    shortfall: Money | None = None


def each_requirement(client: CaseAccount) -> Iterator[Requirement]:
    replacement, text = client.replacement, "The client has elected a replacement member"
    yield Requirement(RequirementCode.ELECTED, text, replacement is not None)
    if replacement is None:
        return
    accepted = bool(client.accepted_at and not (replacement.suspended_at or replacement.left_on))
    yield Requirement(RequirementCode.ACCEPTED, f"{replacement.code} has accepted", accepted)
    held = client.account.positions.exclude(quantity=0)
    groups = {*held.values_list("instrument__group__code", flat=True).distinct()}
    groups |= set(access.account_margins(client.case)[client.account.label])
    licensed = set(replacement.licences.values_list("group__code", flat=True))
    for group in sorted(groups, key=str):
        text = f"{replacement.code} is licensed for {group or 'the unassigned instruments'}"
        yield Requirement(RequirementCode.LICENSED, text, group in licensed, group=group)
    margin, collateral = margin_and_collateral(client)
    shortfall = max(margin - collateral, client.book.money(0))
    text = f"The margin shortfall of {shortfall} is covered"
    covered = shortfall <= client.book.money(client.cover)
    yield Requirement(RequirementCode.SHORTFALL_COVERED, text, covered, shortfall=shortfall)


def requirements(client: CaseAccount) -> dict[str, bool]:
    """Each requirement in words, and whether it is met."""
    return {each.text: each.met for each in each_requirement(client)}


def check_portable(client: CaseAccount) -> None:
    check_awaiting(client)
    if unmet := [text for text, met in requirements(client).items() if not met]:
        raise Refused(f"Not yet true: {'; '.join(unmet)}.")


@dataclass
class Port(Proposal):
    kind = "port_account"
    client: CaseAccount

    def title(self) -> str:
        return f"Port {self.client} to {self.client.replacement}"

    def describe(self) -> list[str]:
        check_portable(self.client)
        margin, collateral = margin_and_collateral(self.client)
        money = self.client.book.money
        held = self.client.account.positions.exclude(quantity=0).order_by("instrument__code")
        shown = held.select_related("instrument")[:POSITIONS_SHOWN]
        named = ", ".join(f"{each.quantity:+,} {each.instrument}" for each in shown)
        count = held.count()
        more = count - len(shown)
        return [
            f"{counted(count, 'position')} and collateral worth {collateral} leave the case.",
            *([f"They are {named}{f' and {more:,} more' if more else ''}."] if named else []),
            f"{self.client.replacement} takes them, with margin of {margin}.",
            f"The collateral is short of the margin by {max(margin - collateral, money(0))}, "
            f"against cover of {money(self.client.cover)}.",
        ]

    def execute(self, by: User) -> CaseAccount:
        client, old = self.client, self.client.account
        assert client.replacement is not None
        code = f"{old.member.code}-{old.code}"[:50]
        taken = client.replacement.accounts.filter(code=code).exists()
        new = client.replacement.accounts.create(
            code=f"{code}-{client.pk}" if taken else code, kind=old.kind, client=old.client
        )
        held = list(old.positions.exclude(quantity=0))
        move([Movement(each.instrument_id, old.pk, new.pk, each.quantity) for each in held])
        for each in held:
            if each.settled_value is not None:
                new.positions.filter(instrument=each.instrument_id).update(
                    settled_value=each.settled_value
                )
        old.positions.update(settled_value=None)
        old.margins.update(account=new)
        client.case.margins.filter(account=old).update(account=new)
        port_collateral.provider(old, new)
        client.status, client.ported_to = CaseAccount.Status.PORTED, new
        client.save()
        client.case.record(by, "porting.done", f"Ported {old} to {new}.", about=self.client)
        _tell(client, f"The positions and collateral are now in {new}.")
        return client
