"""Surprises that befall staff. Each happens once, and `Drill.surprised` says what it did."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from decimal import Decimal

from django.db.models import Q

from auctions.models import Auction
from dmp import wording
from dmp.audit.services import record
from dmp.cases import access as cases
from dmp.cases.models import Case, CaseAccount, CaseGroup, Position
from dmp.cases.services import prices
from dmp.core.money import number_text
from dmp.market import quotes
from dmp.market.models import Instrument
from drills.models import Drill
from drills.rules.scenario import Default
from drills.services import bots, seats
from drills.services.desk import Desk
from waterfall import access as fund
from waterfall.models import Call
from waterfall.services import resources

# How long after the porting period the replacement member answers.
LATENESS = timedelta(minutes=30)
IN_AUCTIONS = {
    "thin_bidding": "Simulated bidders had little appetite for futures and options",
    "no_swap_bids": "No simulated bidder bid for swaps",
    "predatory_bid": "The largest simulated bidder bid for everything, far too low",
}


def _is_due(drill: Drill, name: str) -> bool:
    return getattr(drill.scenario.surprises, name) and name not in drill.surprised


def _keep(drill: Drill, name: str, text: str, **facts: object) -> None:
    drill.surprised[name] = {"text": text, **facts}
    drill.save(update_fields=["surprised"])


def _note(drill: Drill, name: str, text: str, **facts: object) -> None:
    _keep(drill, name, text, **facts)
    record(drill.book, None, "drill.surprise", text)


def note_auctions(drill: Drill) -> None:
    """Which open auctions a surprise befalls. The settings may differ by the time of the report."""
    chosen = drill.scenario.surprises
    if not any(getattr(chosen, name) for name in IN_AUCTIONS):
        return
    for auction in Auction.objects.filter(
        portfolio__case__book=drill.book, state=Auction.State.OPEN
    ):
        for name in bots.surprises_in(chosen, auction):
            known = drill.surprised.get(name, {}).get("auctions", [])
            if str(auction) not in known and bots.seated_in(drill, auction).exists():
                titles = [*known, str(auction)]
                _keep(drill, name, f"{IN_AUCTIONS[name]} ({'; '.join(titles)}).", auctions=titles)


def lose_a_price(drill: Drill, plan: Default) -> bool:
    """Once the market has moved, and in a group where nothing has been offered or traded."""
    if not (_is_due(drill, "missing_price") and drill.days_moved.get(plan.name)):
        return False
    book = drill.book
    begun = Q(auctions__isnull=False) | Q(trades__isnull=False) | Q(closed_at__isnull=False)
    held = (
        Position.objects.filter(instrument__book=book, account__label=f"{plan.name}/HOUSE")
        .exclude(quantity=0)
        .exclude(instrument__type=Instrument.Type.REPO)
        .exclude(
            instrument__group__in=CaseGroup.objects.filter(begun, case__book=book).values("group")
        )
    )
    if (position := held.order_by("instrument__code").first()) is None:
        return False
    instrument, eve = position.instrument, book.calendar.add(book.today(), -1)
    case = book.cases.filter(member__code=plan.name).first()
    days = (case.settled_on if case else eve, book.today())
    settled, latest = (number_text(quotes.price_near(instrument, day) or 0) for day in days)
    _take_price_away(drill, instrument, settled, latest)
    return True


def _take_price_away(drill: Drill, instrument: Instrument, settled: str, latest: str) -> None:
    instrument.prices.all().delete()
    text = (
        f"The price feed has lost {instrument}. Asked by telephone, the risk desk gives {settled} "
        f"at the last margin call met, and {latest} now."
    )
    on = drill.book.today().isoformat()
    _note(drill, "missing_price", text, id=instrument.pk, settled=settled, latest=latest, on=on)


@contextmanager
def moving_the_lost_price(drill: Drill) -> Iterator[None]:
    """Around a move of the market. A price that is still lost moves too, and is given anew."""
    lost, today = drill.surprised.get("missing_price", {}), drill.book.today()
    instrument = Instrument.objects.filter(pk=lost.get("id"), prices=None).first()
    if instrument:
        instrument.prices.create(date=lost.get("on", today), value=Decimal(lost["latest"]))
    yield
    if instrument:
        latest = number_text(quotes.price_near(instrument, today) or 0)
        _take_price_away(drill, instrument, lost["settled"], latest)


def find_the_price(desk: Desk, case: Case) -> bool:
    """Simulated staff key in the price that `lose_a_price` took away."""
    lost = desk.drill.surprised.get("missing_price", {})
    for portfolio in case.groups.still_open() if "id" in lost else ():
        if held := cases.unpriced(portfolio).filter(instrument=lost["id"]).first():
            pair = Decimal(lost["settled"]), Decimal(lost["latest"])
            prices.enter(desk.manager, portfolio, held.instrument.code, *pair)
            return True
    return False


def delay_answer(drill: Drill, client: CaseAccount) -> None:
    if _is_due(drill, "late_porting"):
        at = client.case.porting_ends_at + LATENESS
        text = (
            f"The replacement member of {client} will not answer before {wording.moment(at)}, "
            "after the porting period. Extend it, or the account is liquidated."
        )
        _note(drill, "late_porting", text, client=client.pk, at=at.isoformat())


def late_answer(drill: Drill, client: CaseAccount) -> datetime | None:
    """When this client's replacement will answer, if it is the late one."""
    late = drill.surprised.get("late_porting", {})
    return datetime.fromisoformat(late["at"]) if late.get("client") == client.pk else None


def refuse_an_assessment(drill: Drill, case: Case) -> bool:
    """The simulated seat that owes the largest assessment does not pay it."""
    if not _is_due(drill, "unpaid_assessment"):
        return False
    owed = case.calls.filter(
        kind=Call.Kind.ASSESSMENT, state=Call.State.CALLED, member__in=seats.simulated_firms(drill)
    )
    if (call := owed.order_by("-minor", "member__code").first()) is None:
        return False
    text = (
        f"{call.member.code} (simulated) will not pay its assessment of "
        f"{drill.book.from_minor(call.owed)}, due on {wording.text(call.due_on)}. Declare it "
        "unpaid after that day, and book the waterfall again."
    )
    _note(drill, "unpaid_assessment", text, call=call.pk)
    return True


def refused_call(drill: Drill) -> Call | None:
    """The assessment that its member refuses, until staff declare it unpaid or record a payment."""
    id = drill.surprised.get("unpaid_assessment", {}).get("call")
    return Call.objects.filter(pk=id, state=Call.State.CALLED).first() if id else None


def needs_booking_again(drill: Drill, case: Case) -> bool:
    booking = "unpaid_assessment" in drill.surprised and fund.standing_booking(case)
    return bool(booking and booking.non_payers != resources.debtors(case))


def holds_up_the_end(drill: Drill) -> bool:
    cases = drill.book.cases.all()
    return bool(refused_call(drill)) or any(needs_booking_again(drill, each) for each in cases)


def alarms(drill: Drill) -> list[datetime]:
    """When a surprise next needs something done."""
    found = []
    if at := drill.surprised.get("late_porting", {}).get("at"):
        found.append(datetime.fromisoformat(at))
    if call := refused_call(drill):
        day = drill.book.calendar.add(call.due_on, 1)
        found.append(datetime.combine(day, time(9), drill.book.zone))
    return found


def note_those_missed(drill: Drill) -> None:
    for name, why in (
        ("missing_price", "No price went missing: every group's close-out had begun."),
        ("late_porting", "No porting was late: no client was left to elect a simulated member."),
        ("unpaid_assessment", "No assessment went unpaid: no simulated seat owed one."),
        ("thin_bidding", "Bidding was never thin: no simulated seat was offered listed contracts."),
        ("no_swap_bids", "No swap auction was shunned: no simulated seat was offered swaps."),
        ("predatory_bid", "No bid was predatory: no simulated seat had the occasion."),
    ):
        if _is_due(drill, name):
            (_keep if name in IN_AUCTIONS else _note)(drill, name, why)


def in_words(drill: Drill) -> list[str]:
    """What each did. Where nothing is noted yet of one in auctions, what it is set to do."""
    unnoted = [f"{words}." for name, words in IN_AUCTIONS.items() if _is_due(drill, name)]
    return [*unnoted, *(own["text"] for own in drill.surprised.values())]
