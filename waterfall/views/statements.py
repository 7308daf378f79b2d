"""What a member lost and can still lose, and the trades that it was given."""

from collections.abc import Iterator
from datetime import date
from fractions import Fraction

from django.http import HttpResponse

from auctions.models import Auction
from auctions.services.penalties import standing
from auctions.views.fines import fines_blocks, fines_of
from auctions.views.ladders import grade_shown, other_classes
from dmp.books.models import Book
from dmp.cases.access import trades_of
from dmp.cases.models import Position, Trade
from dmp.cases.views.portfolio import legs_table, positions_table
from dmp.core.documents import Json
from dmp.core.funds import MAIN
from dmp.core.money import Money
from dmp.members import funds
from dmp.members.access import accounts_of
from dmp.members.models import Member
from dmp.rulebooks.services import in_force
from dmp.web.blocks import Block, Buttons, Facts, Note, Table, Working
from dmp.web.doors import ANYONE, Download, Page, Subject, subjects
from dmp.web.exports import json_file
from dmp.web.layout import Headline, Headlines, Tabs, Undrawn
from dmp.web.values import Button, Payment, Percent, text
from waterfall import access
from waterfall.access import dues
from waterfall.calculations import charge_member, contribution_by_group
from waterfall.models import Booking, Gain, Leaver, Statement
from waterfall.rulebooks import SECTION
from waterfall.rules.caps import caps_in_words
from waterfall.rules.sources import Purse, class_title, source_title
from waterfall.services import payouts, runs
from waterfall.views.calls import calls_table, invoices_table
from waterfall.views.fund import measure_notes
from waterfall.views.headlines import liability_headlines
from waterfall.views.leavers import ConfirmFlat, RefundLeaver, Resign
from waterfall.views.payments import dues_table, payments_table

subjects.add("statement", Subject(access.statements))


def liability_facts(firm: Member) -> Json:
    if (own := access.liabilities(firm.book).get(firm.code)) is None:
        return {}
    amounts = {
        "Maximum remaining liability today": own.most,
        "Of which in the fund": own.in_fund,
        "Of which called into the fund": own.due_to_fund,
        "Of which further assessments": own.callable,
        "Of which gains that may be cut": own.gains,
        "Called or invoiced, and not yet paid": own.owed,
    }
    if Leaver.objects.filter(member=firm).exclude(flat_on=None).exists():
        amounts["Blocked until that is paid"] = min(own.in_fund, own.owed)
    return {label: firm.book.from_minor(minor) for label, minor in amounts.items()}


def liability_by_fund(firm: Member) -> Iterator[Json]:
    book, money = firm.book, firm.book.from_minor
    for fund in funds.names(book):
        own = access.liabilities_in(book, fund).get(firm.code)
        paid_in = access.paid_in(book, fund).get(firm.code, 0)
        if own and (own.most or paid_in):
            yield {
                "Fund": fund,
                "Contribution": money(paid_in),
                "In the fund": money(own.in_fund),
                "Called into the fund": money(own.due_to_fund),
                "Further assessments": money(own.callable),
                "Maximum remaining liability": money(own.most),
                "Capped period ends": period_end(book, fund),
            }


def period_end(book: Book, fund: str) -> date | None:
    running = [each.span.end for each in access.periods(book, fund) if book.today() in each.span]
    return running[-1] if running else None


def who_paid(booking: Booking, fund: str = MAIN) -> Json:
    result = booking.run.outcome.by_fund[fund]
    whole = runs.depth(booking.run.terms_by_fund[fund], result)
    by_ccp = result.borne_by(Purse.CCP)
    return {
        "Whole loss": whole.loss,
        # Net of its gains in other groups, which the waterfall counts as its collateral.
        "Borne by the defaulter": whole.loss - by_ccp - whole.from_survivors - whole.uncovered,
        "Borne by the CCP": by_ccp,
        "Borne by all survivors": whole.from_survivors,
        "Beyond the waterfall": whole.uncovered,
    }


def segment_rows(statement: Statement) -> Iterator[Json]:
    book = statement.book
    own = statement.terms.member
    sizes = contribution_by_group(statement.terms)
    for group, margin in own.margin.items():
        further = own.classes.get(group, {})
        distance = Money.rounded(own.distance.get(group, 0), book.currency)
        yield {
            "Group": group,
            "Your margin": book.money(margin),
            "Segment": book.from_minor(sizes[group]) if group in sizes else None,
            "Junior share": Percent(own.junior.get(group, Fraction())),
            "Senior share": Percent(own.senior.get(group, Fraction())),
            **{
                f"{class_title(name)} share": Percent(further.get(name, Fraction()))
                for name in own.further_classes
            },
            **({"Your bids fell short by": distance} if own.distance else {}),
        }


def bidding_record(statement: Statement) -> Iterator[Json]:
    held = Auction.objects.filter(portfolio__case=statement.booking.case)
    if fund := statement.booking.run.terms.funds.get(statement.fund):
        held = held.filter(portfolio__group__code__in=fund.groups)
    for auction in held:
        if own := standing(auction).get(statement.member.code):
            yield {
                "Auction": str(auction),
                "Your minimum": own.min_units,
                "Missed": own.missed,
                "Won": own.won,
                "Grade": grade_shown(own),
                "Junior share": Percent(own.junior),
                "Senior share": Percent(own.senior),
                **other_classes(own.others, own.others),
            }


class StatementPage(Page):
    route = "statements/<statement>/"
    heading = "A loss statement"
    who = ANYONE
    statement: Statement

    def title(self) -> str:
        return str(self.statement)

    def blocks(self) -> Iterator[Block]:
        statement = self.statement
        book = self.book
        booking = statement.booking
        own = statement.terms.member
        charges = statement.charges()
        fenced = bool(booking.run.terms.funds)
        where = f"fund {statement.fund} in " if fenced else ""
        lost = book.from_minor(sum(each.minor for each in charges))
        repaid = book.from_minor(sum(each.repaid for each in charges))
        if booking.reversed_at:
            yield Note("This statement was reversed, and a later one replaces it.", "bad")
        outcome = f"You lose {lost or 'nothing'} in {where}this default."
        if repaid:
            outcome += f" Recoveries have repaid {repaid}, which leaves {lost - repaid}."
        due = book.from_minor(payouts.due_on_statement(statement))
        if due and not booking.reversed_at:
            owed = Payment(due, "The CCP has still to pay you", "You have to pay back")
            outcome += f" {text(owed)}."
        yield Note(outcome, "next") if repaid or due or fenced else Undrawn(Note(outcome, "next"))
        fund = booking.run.terms.funds.get(statement.fund)
        fines = fines_of(booking.case, statement.member, fund.groups if fund else None)
        fined = book.money(sum(each.amount for each in fines))
        liability = access.liabilities(book).get(statement.member.code)
        yield Headlines(
            Headline("You lose", lost or "nothing", "In this default", "bad" if lost else "good"),
            Headline("Fines and claims", fined, "On top of that loss", "bad") if fines else None,
            *(liability_headlines(statement.member, liability) if liability else ()),
        )
        facts = {
            "Member": statement.member.name,
            **({"Fund": statement.fund} if fenced else {}),
            "Booked at": booking.booked_at,
            "Rulebook": booking.case.rulebook(),
            "Contribution available": book.money(own.contribution),
            "Lost": lost,
            "Repaid from recoveries": repaid,
            "Still to be paid out": due if due and not booking.reversed_at else None,
        }
        columns: Json = {
            "Source": lambda each: source_title(each.source),
            "Charged": lambda each: book.from_minor(each.minor),
            "Repaid": lambda each: book.from_minor(each.repaid),
        }
        whole = f"The default {'in this fund' if fenced else 'as a whole'}"
        at_risk = "What you can still lose" + ", in all funds" * funds.several(book)
        yield Tabs(
            {
                "Your share": [
                    Facts(facts),
                    Table("Charges", charges, columns),
                    *fines_blocks(book, fines),
                    dues_table("Payment references", dues.in_case(statement.member, booking.case)),
                ],
                "Working": [
                    Facts(who_paid(booking, statement.fund), whole),
                    *self.working(),
                ],
                "Still at risk": Facts(liability_facts(statement.member), at_risk)
                if liability
                else None,
            }
        )
        yield Buttons(
            Button("PDF", f"{statement.get_absolute_url()}?export=pdf"),
            Button("Excel", f"{statement.get_absolute_url()}?export=xlsx"),
            self.button(ChargeDocument),
        )

    def working(self) -> Iterator[Block]:
        statement, own = self.statement, self.statement.terms.member
        yield Working(charge_member(statement.terms).working, "Why", open=True)
        yield Table("segments|How your contribution was segmented", segment_rows(statement))
        if own.junior or own.senior or own.classes or own.distance:
            yield Table("Your bidding, which set those shares", bidding_record(statement))


class ChargeDocument(Download):
    """A `member_charge` document: `dmp calc` reproduces the charge from it."""

    route = "statements/<statement>/member-charge/"
    heading = "Download the calculation"
    who = ANYONE
    statement: Statement

    def file(self) -> HttpResponse:
        return json_file(
            self.book, f"member charge {self.statement.member.code}", self.statement.document
        )


class FirmLiability(Page):
    route = "firms/<firm>/liability/"
    heading = "Liability and statements"
    tab = ("firm", 10)
    who = ANYONE
    firm: Member

    def blocks(self) -> Iterator[Block]:
        firm = self.firm
        book = self.book
        several = funds.several(book)
        leaver = Leaver.objects.filter(member=firm).first()
        rules = in_force(book, SECTION)
        dates = {
            "Capped period ends": None if several else period_end(book, MAIN),
            "Caps": "You are exempt from assessments."
            if firm.code in rules.exempt_members
            else caps_in_words(rules),
            "Resigned": leaver and leaver.resigned_on,
            "Flat": leaver and leaver.flat_on,
        }
        contribution = book.money(sum(each.amount for each in firm.contributions.all()))
        if firm.is_clearing:
            yield from measure_notes(access.measures(book))
            if own := access.liabilities(book).get(firm.code):
                yield Headlines(*liability_headlines(firm, own))
            yield Facts(liability_facts(firm) | {"Contribution": contribution} | dates)
            if several:
                yield Table("By fund", liability_by_fund(firm))
        yield Table(
            "Statements",
            access.statements(self.user).filter(member=firm),
            {
                "Statement": lambda each: each,
                **funds.column(book),
                "Booked": "booking.booked_at",
                "Reversed": "booking.reversed_at",
            },
        )
        yield calls_table(self, firm.calls.all())
        yield invoices_table(self, firm.penalties.all())
        # A recovery's reason may name others, so it stays on the case's own page.
        yield payments_table(self, firm.payments.exclude(kind="recovery"))
        yield Buttons(*map(self.button, (ConfirmFlat, RefundLeaver) if leaver else (Resign,)))


class FirmTrades(Page):
    route = "firms/<firm>/trades/"
    heading = "Trades and positions"
    tab = ("firm", 20)
    who = ANYONE
    firm: Member

    def blocks(self) -> Iterator[Block]:
        firm = Member.objects.filter(pk=self.firm.pk)
        yield Table(
            "Trades",
            trades_of(firm).select_related("counterparty"),
            {
                "Trade": lambda each: str(each.pk),
                "Time": "at",
                "Kind": "get_kind_display",
                "Account": "counterparty",
                "Cash": lambda each: Payment(each.cash),
                "Reverses trade": lambda each: each.reverses_id and str(each.reverses_id),
            },
        )
        own_accounts = accounts_of(firm)
        yield legs_table(Trade.objects.all(), own_accounts)
        if gains := Gain.objects.filter(member=self.firm).order_by("pk"):
            columns: Json = {
                "Group": "portfolio.group.code",
                "Since the last margin call met": lambda gain: Payment(
                    self.book.money(gain.amount), "You are owed", "You owe"
                ),
            }
            yield Table("Cash settlements", gains, columns)
        yield positions_table("Positions", Position.objects.filter(account__in=own_accounts))
