"""Staff: what the screens of an auction and of a batch share."""

from collections.abc import Iterable, Iterator, Sequence

from auctions.models import Auction
from auctions.services import reserves
from auctions.services.turnout import Turnout
from auctions.views.cut_offs import worst_overpayment
from auctions.views.ringing import CallList, CoverBar, turnout_headlines
from dmp.core.words import counted
from dmp.web.blocks import Block, Buttons, Note
from dmp.web.layout import Columns, Fold, Headline, Headlines
from dmp.web.values import Countdown

FIRST_WARNINGS = 2


def with_headlines(headlines: Headlines, advice: Iterable[Block]) -> Iterator[Block]:
    """The largest overpayment leads. Warnings beyond the first few fold away, and the buttons
    share a row."""
    blocks = list(advice)
    if worst := worst_overpayment(blocks):
        blocks.remove(worst)
        yield worst
    yield headlines
    bad = [each for each in blocks if isinstance(each, Note) and each.tone == "bad"]
    warnings = [Note(each.text, "bad") for each in bad]
    cut = FIRST_WARNINGS if len(warnings) > FIRST_WARNINGS + 1 else len(warnings)
    yield from warnings[:cut]
    if rest := warnings[cut:]:
        yield Fold("More warnings", rest, hint=str(len(rest)))
    bars = [each for each in blocks if isinstance(each, Buttons)]
    yield from (each for each in blocks if each not in [*bad, *bars])
    yield Buttons(*(button for bar in bars for button in bar.buttons))


def draft_headlines(turnout: Turnout) -> Iterator[Headline]:
    drafts = list(turnout.auctions.values())
    first = min(drafts, key=lambda each: each.closes_at)
    tone = "bad" if first.closes_at <= first.book.now() else "next"
    yield Headline("Draft, not yet open", Countdown(first.closes_at), first.closes_at, tone)
    units = sum(each.units for each in drafts)
    margin = first.book.money(sum(each.portfolio_margin for each in drafts))
    yield Headline("Units on offer", units, f"With a margin of {margin}" if margin else "")
    invited = len({each.code for each in turnout.invited})
    if not (obliged := len({each.code for each in turnout.obliged})):
        yield Headline("Firms invited", invited, "None must bid")
        return
    minimums = f"For {counted(turnout.cover()[1], 'unit')} together"
    yield Headline("Firms that must bid", f"{obliged:,} of {invited:,}", minimums)


def price_headline(auction: Auction) -> Headline:
    reserve = reserves.price_of(auction)
    beneath = "No reserve" if reserve is None else f"Sealed reserve {auction.money(reserve)}"
    label = f"At mid-market a unit {'costs the CCP' if auction.mid < 0 else 'fetches'}"
    return Headline(label, abs(auction.money(auction.mid)), beneath)


def open_headlines(turnout: Turnout) -> Iterator[Headline]:
    first = min(turnout.auctions.values(), key=lambda each: each.closes_at)
    if first.book.now() > first.closes_at:
        yield Headline("Bidding", "Closing", first.closes_at, "warn")
    else:
        yield Headline("Bidding closes", Countdown(first.closes_at), first.closes_at, "next")
    yield from turnout_headlines(turnout)


def ringing(turnout: Turnout, *, may_key_bids: bool) -> Sequence[Block]:
    if apart := turnout.apart():
        # A simulated seat has nobody to ring.
        turnout = apart[0]
    if not turnout.obliged:
        return ()
    cards = CallList(turnout, may_key_bids, bool(apart)), CoverBar(turnout, bool(apart))
    return [Columns(*cards, wide="first")]
