"""What each member would have paid for a case under another rulebook. Nothing is stored."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction

from auctions.models import Auction, rules_of
from auctions.rulebooks import SECTION as AUCTIONS
from auctions.rules.shares import ENDED, JudgedRound, Shares, case_shares
from auctions.services.penalties import judged_round
from dmp.cases.models import Case
from dmp.core.documents import parse
from dmp.core.errors import Refused
from dmp.core.funds import MAIN
from dmp.core.money import SHARE_PLACES, to_decimal
from dmp.core.words import counted
from dmp.market import quotes
from dmp.members import funds
from dmp.rulebooks.catalogue import Edition
from dmp.rulebooks.currency import fines_currency
from waterfall import access
from waterfall.calculations import run_waterfall
from waterfall.rulebooks import SECTION
from waterfall.rules import another_rulebook as carrying
from waterfall.rules.funds import by_fund, fund_terms, with_funds
from waterfall.rules.result import WaterfallResult
from waterfall.rules.segments import Ccp, Survivor, WaterfallDocument
from waterfall.rules.sources import source_title
from waterfall.rules.values import stated
from waterfall.services import resources, runs

SAME_BIDS = (
    "The losses, margins, contributions, minimums and bids are the case's. Under other rules "
    "members might have bid otherwise, and the fund might have had another size."
)
NO_FINES = "Fines, claims, gains haircuts and later recoveries are left out on both sides."


@dataclass(frozen=True)
class Side:
    terms: WaterfallDocument
    result: WaterfallResult


@dataclass(frozen=True)
class Comparison:
    own: Side
    other: Side
    is_booked: bool
    not_carried: list[str]


def compare(case: Case, edition: Edition) -> Comparison:
    if SECTION not in edition.sections:
        raise Refused(f"{edition.name} has rules only for collateral, and no waterfall.")
    if booking := access.standing_booking(case):
        own = Side(booking.run.terms, booking.run.outcome)
    else:
        estimate = runs.prepare(case, runs.awaiting_award(case)).terms
        own = Side(estimate, run_waterfall(estimate))
    carrier = _Carrier(case, edition, own.terms)
    terms = carrier.document()
    notes = [SAME_BIDS, *dict.fromkeys(carrier.notes), NO_FINES]
    return Comparison(own, Side(terms, run_waterfall(terms)), booking is not None, notes)


@dataclass
class _Carrier:
    """Builds the other rulebook's document, and notes what does not fit it."""

    case: Case
    edition: Edition
    terms: WaterfallDocument
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.waterfall, self.auctions = self.edition.rules(SECTION), self.edition.rules(AUCTIONS)

    def document(self) -> WaterfallDocument:
        graded = self.terms.model_copy(update={"members": self._graded()})
        parts = {
            fund: own.model_copy(
                update={"members": self._capped(fund, own), "ccp": self._resources(fund, own)}
            )
            for fund, own in by_fund(graded).items()
        }
        fenced = {f: fund_terms(parts[f], own.groups) for f, own in graded.funds.items()}
        carried = with_funds(graded, fenced) if fenced else parts[MAIN]
        return parse(WaterfallDocument, stated(carried) | self.edition.head(SECTION))

    def _graded(self) -> list[Survivor]:
        held = Auction.objects.filter(portfolio__case=self.case)
        held = held.with_format(lambda format: not format.is_request)
        if sealed := held.filter(state=Auction.State.OPEN).count():
            self.notes.append(f"Left out while its bids are sealed: {counted(sealed, 'auction')}.")
        unsealed = list(
            held.filter(state__in=(*ENDED, Auction.State.CLOSED)).select_related(
                "calculation", "portfolio__group"
            )
        )
        rounds = list(map(judged_round, unsealed))
        before, after = case_shares(rounds), case_shares(map(self._regraded, unsealed, rounds))
        return [
            self._with_bids(each, before[each.id], after[each.id]) for each in self.terms.members
        ]

    def _with_bids(
        self, member: Survivor, before: Mapping[str, Shares], after: Mapping[str, Shares]
    ) -> Survivor:
        """A member that is judged as before stays as it was booked."""
        states_distances = self.case.rules(SECTION).uses_distance
        if _classes(before) != _classes(after):
            return carrying.with_shares(member, after)
        if not self.waterfall.uses_distance or (states_distances and before == after):
            return member
        return member.model_copy(update={"distance": carrying.with_shares(member, after).distance})

    def _regraded(self, auction: Auction, round: JudgedRound) -> JudgedRound:
        self.notes += self._about_format(auction)
        floor = self._scale_floor(auction) if carrying.is_graded(auction.mechanism) else None
        return carrying.regraded(round, self.auctions, floor, auction.closing_rate or "1")

    def _about_format(self, auction: Auction) -> Iterator[str]:
        format = auction.mechanism
        allowed = (self.auctions.formats_for(each) for each in format.products)
        if auction.product:
            allowed = (
                self.auctions.formats_for(p) for p in format.products if p == auction.product
            )
        if format.is_liquidation and not any(format.name in each for each in allowed):
            yield (
                f"{auction}: that rulebook would have held it in another format. Its winners and "
                "prices stay as they were."
            )
        own_class = format.class_of_non_bidders(self.auctions)
        if not carrying.is_graded(format) and (
            self.waterfall.uses_distance or own_class != self.auctions.non_bidders
        ):
            yield (
                f"{auction}: its format gives no grade and no distance, so units that were missed "
                "count as junior, at distance 0."
            )

    def _scale_floor(self, auction: Auction) -> Decimal | None:
        """As a case under that rulebook would have read it."""
        own, other, currency = rules_of(self.case), self.auctions, fines_currency(self.edition)
        same = (own.scale_floor, own.amounts_currency) == (other.scale_floor, currency)
        if same or other.grading == "pools":
            return None
        rates = quotes.rates(self.case.book, self.case.book.local(auction.closes_at).date())
        try:
            rate = rates.rate(currency, auction.currency)
        except Refused:
            self.notes.append(
                f"There is no FX rate between {currency} and {auction.currency}, so "
                "the case's own scale floor stands in for that rulebook's."
            )
            return None
        return to_decimal(Fraction(other.scale_floor) * rate, SHARE_PLACES) or None

    def _capped(self, fund: str, terms: WaterfallDocument) -> list[Survivor]:
        case, members = self.case, terms.members
        earlier = [each for each in resources.before(case) if fund in access.funds_of(each)]
        opening = funds.prefix(case.book, fund)
        if earlier:
            self.notes.append(
                "Earlier defaults stay as they were, and leave this one the same fund."
            )
        if carrying.same_caps(case.rules(SECTION), self.waterfall):
            return members
        days = carrying.sharing_a_cap(
            case.day, [each.day for each in earlier], case.timetable.business_days, self.waterfall
        )
        sharing = [each for each in earlier if each.day in days]
        assessed = resources.Taken.booked(sharing, fund).assessments
        if earlier:
            those = counted(len(sharing), "earlier default")
            self.notes.append(
                f"{opening}Its cap counts what {those} assessed, and no replenishment."
            )
        if spared := sorted(
            {*resources.non_payers(case, fund), *access.period_of(case, fund).spared()}
        ):
            self.notes.append(
                f"{', '.join(spared)} did not pay or left, but counts as good for its assessments."
            )
        return [
            carrying.under_caps(
                self.terms, self._assessable(each), self.waterfall, assessed[each.id]
            )
            for each in members
        ]

    def _assessable(self, member: Survivor) -> Survivor:
        """The case states no base for a member that its own rulebook exempts."""
        if member.id not in self.case.rules(SECTION).exempt_members:
            return member
        required = access.fund_record(self.case).required.get(member.id, 0)
        return member.model_copy(update={"assessment_base": self.terms.money(required).amount})

    def _resources(self, fund: str, terms: WaterfallDocument) -> Ccp:
        further = self.waterfall.further_resources(self.auctions.classes_given())
        stored = self.case.book.own_resources.filter(fund=fund)
        on_record, notes = dict(stored.values_list("source", "amount")), []
        for name in (each for each in further if each not in terms.ccp.other):
            notes.append(
                f"{source_title(name)} is not part of this case. Today's amount stands in."
                if name in on_record
                else f"{source_title(name)} has no amount on record, and counts as nothing."
            )
        notes += carrying.unused_resources(terms, self.case.rules(SECTION), self.waterfall)
        self.notes += [funds.prefix(self.case.book, fund) + note for note in notes]
        return carrying.own_resources(terms, further, Ccp.of(on_record))


def _classes(shares: Mapping[str, Shares]) -> dict[str, dict[str, Fraction]]:
    return {group: each.classes for group, each in shares.items()}
