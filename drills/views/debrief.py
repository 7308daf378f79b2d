"""Bidders: what came of an exercise."""

from collections.abc import Callable, Iterator
from typing import Any

from auctions.rules.advice import why_not_counted
from auctions.views.ladders import grade_shown
from dmp.core.documents import Json
from dmp.core.words import counted
from dmp.web.blocks import Block, Table, Working
from dmp.web.layout import Columns, Headline, Headlines
from dmp.web.values import Badge
from dmp.wording import Payment, Percent, Price
from drills.models import Exercise
from drills.rules.debrief import UNSOLD_COST, Debrief, Ending, Ranked, comparison
from drills.rules.exercises import YOU, Lot

FIGURES: dict[str, Callable[[Ending], Any]] = {
    "Units won": lambda each: each.own.won,
    "Units missed of your minimum": lambda each: each.own.missed,
    "Grade": lambda each: grade_shown(each.own),
    "Juniorised": lambda each: Percent(each.own.junior),
    "In the class of non-bidders": lambda each: (
        Percent(sum(each.own.others.values())) if each.own.others else None
    ),
    "Seniorised": lambda each: Percent(each.own.senior),
    "Your share of the loss": lambda each: each.share_of_loss,
    "Plus your fine": lambda each: each.own.fine,
    "Less the premium that you earn": lambda each: each.premium,
    "Cost to your firm": lambda each: each.cost,
}


def saving(found: Debrief) -> str:
    if not (saved := found.saved):
        return "No difference"
    return f"{'Saved' if saved.minor > 0 else 'Cost'} {abs(saved)}"


def _headlines(found: Debrief) -> Headlines:
    ending, own, saved = found.with_bid, found.with_bid.own, found.saved
    first = own.used_sooner
    premium = Payment(ending.premium, "You earn", "You overpay")
    return Headlines(
        Headline(
            "Your bid cost you" if saved.minor < 0 else "Your bid saved you",
            abs(saved),
            "Against not bidding.",
            "bad" if saved.minor < 0 else "good" if saved else "plain",
        ),
        Headline(
            "Your price ranked",
            f"{found.rank} of {len(found.bidders)}",
            f"By each firm's best {found.side}.",
        ),
        Headline("Your trade", f"{counted(own.won, 'unit')} won", premium if own.won else ""),
        Headline(
            "Contribution used sooner",
            Percent(first),
            grade_shown(own) or f"{counted(own.missed, 'unit')} missed.",
            "bad" if first else "good",
        ),
        Headline("Your share of the loss", ending.share_of_loss, f"Fine: {own.fine or 'none'}."),
    )


def _costs(found: Debrief) -> Table:
    rows = [
        {"Figure": label, "With your bid": read(found.with_bid), "Without": read(found.without)}
        for label, read in FIGURES.items()
    ]
    known = [row for row in rows if (row["With your bid"], row["Without"]) != (None, None)]
    return Table("What it cost or saved", known)


def _ladder(exercise: Exercise, found: Debrief) -> Table:
    lot = exercise.lot

    def counts(each: Ranked) -> str:
        invalid = why_not_counted(each.line, lot.terms.max_spread).partition(":")[0]
        return "Yes" if each.result.counts else invalid or "No"

    columns: Json = {
        "Firm": lambda e: Badge(exercise.firm.name, "next") if e.line.by == YOU else e.line.by,
        "Units": lambda each: "All or nothing" if each.line.all_or_nothing else each.line.size,
        "Bid": lambda each: Price(each.line.bid),
        **({"Ask": lambda each: Price(each.line.price("ask"))} if lot.is_two_sided else {}),
        "Counts": counts,
        "Won": "result.won",
    }
    if lot.mechanism.one_price:
        columns["Trades at"] = lambda each: each.result.price and Price(each.result.price)
    return Table(f"lines|Every line, the best {found.side} first", found.ladder, columns)


def _working(lot: Lot, ending: Ending) -> Iterator[str]:
    yield (
        "Your premium is what the units that you won are worth at the guide value, less what you "
        "pay for them. It leaves out your cost of holding them."
    )
    yield (
        f"The default had lost {ending.loss - ending.auction_cost}. Against the guide value the "
        f"auction adds {ending.auction_cost}, which makes {ending.loss}."
    )
    if unsold := ending.auction.unsold:
        each = lot.money(lot.unit_margin * UNSOLD_COST)
        yield f"That includes {counted(unsold, 'unsold unit')}, taken to cost {each} each."
    for layer in ending.waterfall.reached:
        if layer.available:
            yield f"{layer.title}: {layer.used} of {layer.available} is used."
    paid_in = lot.money(lot.contributions[YOU])
    yield f"You lose {ending.share_of_loss}. Your contribution was {paid_in}."


def debrief_blocks(exercise: Exercise) -> Iterator[Block]:
    lot, found = exercise.lot, exercise.debrief()
    yield _headlines(found)
    compared = Working(comparison(lot, found), "How your price compared", open=True)
    shared = Working(list(_working(lot, found.with_bid)), "How the loss was shared")
    yield Columns(_costs(found), compared)
    yield _ladder(exercise, found)
    yield shared
    yield Working(list(lot.mechanism.how_bids_are_judged(lot.rules)), "How bids are judged")
