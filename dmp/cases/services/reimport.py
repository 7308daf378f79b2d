"""Position files that arrive while a case is trading. Each of its trades counts exactly once."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import partial
from itertools import accumulate

from django.db.models import Exists, OuterRef, QuerySet, Sum

from dmp.books.models import Book
from dmp.cases import access
from dmp.cases.models import CaseGroup, PositionTransfer, Trade
from dmp.cases.rules.departures import HEDGES, Departures, Quantity
from dmp.cases.rules.reimport import History, history_of
from dmp.cases.services import shown_trades
from dmp.core.words import counted
from dmp.files.changes import ChangeCode
from dmp.market.models import Instrument
from dmp.members.models import Account
from dmp.store.staging import AtOnce, Staged

# What whoever imports may say of the case's trades, where the figures cannot.
INCLUDED = "included"
LEFT_OUT = "left_out"
EXAMPLES_SHOWN = 10
SENTENCES = {
    ChangeCode.TRADES_KEPT_ON_TOP: "The file predates a default's trades, which stay on top of {}",
    ChangeCode.TRADES_ASSUMED_INCLUDED: (
        "Taken as including a default's trades, which the file cannot show: {}"
    ),
    ChangeCode.TRADES_ALREADY_INCLUDED: (
        "The file includes the case's trades, so nothing changes for {}"
    ),
    ChangeCode.POSITION_AT_DEFAULT_CORRECTED: (
        "The trades stand, and the position at the default changes for {}"
    ),
}

Key = shown_trades.Key
Wanted = dict[Key, tuple[int, Decimal | None]]


def keep_trades(
    book: Book,
    wanted: Wanted,
    told: str = "",
    as_of: date | None = None,
    doubts: list[str] | None = None,
    staged: Staged | None = None,
) -> list[str]:
    """Changes what the file wants, so that no trade is undone or doubled. Says what it did, and
    adds to `doubts` where it had to guess during a liquidation."""
    if not access.legs_in_book(book).exists():
        return []
    doubts = [] if doubts is None else doubts
    survivors = _survivors_rows(book, wanted, told, as_of, doubts, staged or AtOnce())
    return [*survivors, *_defaulters_rows(book, wanted, told)]


def end_of(book: Book, day: date) -> datetime:
    return datetime.combine(day + timedelta(days=1), time.min, book.zone)


def received(legs: QuerySet[PositionTransfer]) -> Counter[Key]:
    sums = legs.exclude(target=None).values_list("target", "instrument").annotate(Sum("quantity"))
    return Counter({(account, id): quantity for account, id, quantity in sums})


def later_trades(book: Book, as_of: date | None) -> Counter[Key]:
    """What a file of this date cannot have."""
    legs = access.legs_in_book(book)
    return received(legs.filter(trade__at__gte=end_of(book, as_of))) if as_of else Counter()


def _histories(book: Book, wanted: Wanted) -> tuple[dict[Key, History], set[Key]]:
    """Of the named positions that took part in a trade; and those traded in an open group."""
    legs = access.legs_in_book(book).exclude(target=None)
    still_open = set(
        legs.filter(trade__portfolio__closed_at=None).values_list("target", "instrument")
    )
    traded = set(legs.values_list("target", "instrument")) & wanted.keys()
    changes = defaultdict(list)
    transfers = PositionTransfer.objects.filter(
        target__in={account for account, _ in traded}, instrument__in=legs.values("instrument")
    )
    rows = transfers.order_by("pk").values_list("target", "instrument", "quantity", "trade")
    for account, id, quantity, trade in rows.iterator(10_000):
        if (account, id) in traded:
            changes[account, id].append((quantity, trade is not None))
    return {key: history_of(own) for key, own in changes.items()}, still_open


def _readings(
    histories: dict[Key, History], wanted: Wanted, still_open: set[Key], shown: set[Key]
) -> dict[Key, tuple[int, bool] | None]:
    readings = {key: own.reading(wanted[key][0]) for key, own in histories.items()}
    for key in histories.keys() - still_open:
        # After the liquidation, a 0 for what only a trade brought is its holder's own sale.
        if wanted[key][0] == 0 and histories[key].figures == [0]:
            readings[key] = None
    for key in shown & histories.keys():
        # A figure from before the trades may come round again, once they are history.
        if key not in still_open or not readings[key]:
            readings[key] = wanted[key][0], True
    return readings


def _survivors_rows(
    book: Book, wanted: Wanted, told: str, as_of: date | None, doubts: list[str], staged: Staged
) -> Iterator[str]:
    later, shown = later_trades(book, as_of), shown_trades.shown_before(book, as_of)
    histories, still_open = _histories(book, wanted)
    readings = _readings(histories, wanted, still_open, set() if told else shown)
    telling = (key for key in histories.keys() - shown if sum(histories[key].trades))
    verdicts = {own[1] for key in telling if (own := readings[key])}
    predates = told == LEFT_OUT or (not told and verdicts == {False})
    kept, unsure = {}, {}
    for key, history in histories.items():
        quantity, cash = wanted[key]
        traded = sum(history.trades)
        if (reading := readings[key]) and not told:
            meant = reading[0]
        else:
            meant = quantity + traded if predates else quantity + later[key]
        wanted[key] = meant, cash
        if cash is not None and traded:
            # A position's cash is kept without the trades, which a later default adds itself.
            if meant == history.figures[-1] + traded and quantity != history.figures[-1]:
                del wanted[key]
            elif meant in (quantity, quantity + later[key]):
                before = end_of(book, as_of) if as_of and meant != quantity else None
                wanted[key] = meant, cash - _traded_value(*key, before)
        if meant != quantity:
            kept[key] = f"{quantity:,} becomes {meant:,}"
        elif not (told or reading or verdicts == {True}) and traded:
            unsure[key] = f"{quantity:,}, with trades of {traded:+,}"
    if as_of and (told == INCLUDED or (not told and verdicts == {True})):
        newly = histories.keys() - shown - kept.keys() - later.keys()
        staged.then(partial(shown_trades.note, book, newly, as_of))
    guessed = {key: words for key, words in unsure.items() if key in still_open}
    doubts += _note(guessed, "It may or may not include a default's trades, for {}")
    yield from _changes(kept, ChangeCode.TRADES_KEPT_ON_TOP)
    yield from _changes(unsure, ChangeCode.TRADES_ASSUMED_INCLUDED)


def _traded_value(account: int, instrument: int, before: datetime | None) -> Decimal:
    legs = PositionTransfer.objects.filter(
        trade__in=Trade.objects.standing(), target=account, instrument=instrument
    )
    legs = legs.filter(trade__at__lt=before) if before else legs
    rows = legs.values_list("quantity", "mark", "instrument__multiplier")
    return sum((quantity * mark * multiplier for quantity, mark, multiplier in rows), Decimal(0))


def _defaulters_rows(book: Book, wanted: Wanted, told: str) -> Iterator[str]:
    """A defaulter's account keeps its position at the default until the group is closed out."""
    named = Account.objects.filter(pk__in={account for account, _ in wanted})
    traded = Exists(PositionTransfer.objects.filter(trade__portfolio=OuterRef("pk")))
    groups = CaseGroup.objects.filter(
        traded, closed_at=None, case__member__in=named.values("member")
    )
    same, corrected = {}, {}
    for portfolio in groups.filter(case__book=book):
        accounts = list(named.filter(member=portfolio.case.member_id))
        for exposure in access.exposures(portfolio, with_history=True):
            rows = [each for each in accounts if (each.pk, exposure.id) in wanted]
            if not (rows and (departures := exposure.departures()).made):
                continue
            for account in rows:
                key = account.pk, exposure.id
                quantity, cash = wanted[key]
                held = next((e for e in exposure.held if e.account == account.label), None)
                before = held.quantity if held else 0
                stages = _stages(before, account, departures)
                if quantity == before and told != INCLUDED:
                    continue
                if told != LEFT_OUT and any(quantity - 1 < each < quantity + 1 for each in stages):
                    del wanted[key]
                    same[key] = f"{quantity:,} is what trades left of {before:,}"
                elif stages:
                    gone = before - round(departures.left.get(account.label, 0))
                    wanted[key] = quantity + gone * (told == INCLUDED), cash
                    corrected[key] = f"{before:,} becomes {wanted[key][0]:,}"
    yield from _changes(same, ChangeCode.TRADES_ALREADY_INCLUDED)
    yield from _changes(corrected, ChangeCode.POSITION_AT_DEFAULT_CORRECTED)


def _stages(before: int, account: Account, departures: Departures) -> list[Quantity]:
    """What the clearing system could show after each trade. It may put hedges in the house."""
    views = [[account.label], *([[account.label, HEDGES]] if not account.is_client else [])]
    stages = []
    for holders in views:
        taken = [sum(each.taken.get(id, 0) for id in holders) for each in departures.made]
        stages += [before - gone for gone in accumulate(filter(None, taken))]
    return stages


def _changes(rows: dict[Key, str], code: ChangeCode) -> Iterator[str]:
    return (code.says(text, len(rows)) for text in _note(rows, SENTENCES[code]))


def _note(rows: dict[Key, str], sentence: str) -> Iterator[str]:
    if rows:
        named = "; ".join(
            f"{Account.objects.get(pk=account)} in {Instrument.objects.get(pk=id)}, {words}"
            for (account, id), words in sorted(rows.items())[:EXAMPLES_SHOWN]
        )
        yield sentence.format(f"{counted(len(rows), 'position')}: {named}.")


def former_quantities(account: Account) -> dict[str, set[int]]:
    """By instrument: every quantity that a ported or closed out position has had."""
    transfers = PositionTransfer.objects.filter(target=account).order_by("pk")
    now: Counter[str] = Counter()
    had = defaultdict(set)
    for code, quantity in transfers.values_list("instrument__code", "quantity").iterator(10_000):
        now[code] += quantity
        had[code].add(now[code])
    return dict(had)
