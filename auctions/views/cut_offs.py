"""Staff: where an award could stop, side by side. The requester and the approver see the same."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from urllib.parse import urlencode

from django.urls import reverse

from auctions.models import Auction
from auctions.rules.terms import NO_CUT, Cut
from auctions.services import stakes
from auctions.services.cut_offs import Chosen, CutOff, cut_offs
from auctions.views.price_ladder import STYLESHEET
from auctions.views.whose import labelled, totalled_apart
from dmp.core.documents import Json
from dmp.core.money import Money, number_text
from dmp.web.blocks import Block, Note, Table
from dmp.web.values import Badge, Link, Payment

NEIGHBOURS = 12
PAGE_ROWS = 6
UNSOLD = (
    "The deepest layer counts the other closed auctions as awarded, and unsold units at the latest "
    "prices. The risk left is their margin: what they may yet lose."
)
UNHEDGED = (
    "The deepest layer counts the other closed auctions as awarded. The risk left is the "
    "portfolio's margin, interpolated for a part of the hedge."
)


@dataclass(kw_only=True)
class Overpayment(Note):
    """A warning like any other in JSON, and the loudest thing on a screen."""

    template = "auctions/overpayment.html"
    stylesheets = (STYLESHEET,)
    amount: Money
    # To compare lots in different currencies.
    in_fund: Fraction


def far_price_notes(auction: Auction, cut: Cut = NO_CUT, *, named: bool = False) -> Iterator[Note]:
    for far in stakes.far_trades(auction, cut):
        words = f"{auction}: {far}" if named else str(far)
        if far.loss.minor > 0:
            in_fund = far.loss.fraction / Fraction(auction.closing_rate)
            yield Overpayment(words, "bad", amount=far.loss, in_fund=in_fund)
        else:
            yield Note(words, "bad")


def worst_overpayment(blocks: Iterable[Block]) -> Overpayment | None:
    overpaid = (each for each in blocks if isinstance(each, Overpayment))
    return max(overpaid, key=lambda each: each.in_fund, default=None)


def award_url(auction: Auction, cut: Cut) -> str:
    price = None if cut.price is None else number_text(cut.price)
    asked = {key: v for key, v in {"price": price, "units": cut.units}.items() if v is not None}
    return reverse("AwardAuction", args=[auction.pk]) + (f"?{urlencode(asked)}" if asked else "")


def _around(rows: list[CutOff], cut: Cut) -> list[CutOff]:
    """A form cannot turn pages, so it shows both ends and the neighbours of the choice."""
    chosen = next((place for place, row in enumerate(rows) if row.sale.cut == cut), 0)
    ends = (0, len(rows) - 1)
    return [row for at, row in enumerate(rows) if at in ends or abs(at - chosen) <= NEIGHBOURS]


def _penalty_columns(auction: Auction, sample: CutOff) -> Json:
    """In a drill, those of people if there are any. The table has no room for both kinds."""
    apart = totalled_apart(auction)
    whose = next(iter(apart(sample.judged)), "") if sample.judged else ""

    def total(name: str) -> Callable[[CutOff], object]:
        return lambda row: getattr(apart(row.judged)[whose] if row.judged and whose else row, name)

    return {labelled(name.capitalize(), whose): total(name) for name in ("fines", "juniorised")}


def cut_off_blocks(
    auction: Auction,
    chosen: Chosen | None = None,
    *,
    choosable: bool = False,
    on_form: bool = False,
    title: str = "cut_offs|Where the award could stop",
) -> Iterator[Block]:
    """If `chosen` names this auction, its cut is marked."""
    if not (rows := cut_offs(auction, chosen)):
        return

    def check(row: CutOff) -> Badge | None:
        far = stakes.is_far_from_mid(auction, row.sale.price)
        return Badge("Far from mid", "bad") if far else None

    def choice(row: CutOff) -> Badge | Link | None:
        cut = row.sale.cut
        if (chosen or {}).get(auction) == cut:
            return Badge("Chosen", "next")
        return Link("Choose", award_url(auction, cut)) if choosable else None

    columns: Json = {
        "Units sold": "sale.sold",
        f"price|{'Lowest bid' if auction.side == 'bid' else 'Highest ask'}": "sale.price",
        "Against mid-market": lambda row: (
            Payment(row.cost, "Loses", "Gains") if row.cost else row.cost
        ),
        "Risk left": lambda row: "Unknown" if row.risk_left is None else row.risk_left,
        **_penalty_columns(auction, rows[0]),
        "Deepest layer": lambda row: row.deepest_layer or "Unknown",
        "Check": check,
        "Choice": choice,
    }
    shown = _around(rows, (chosen or {}).get(auction, NO_CUT)) if on_form else rows
    yield Table(title, shown, columns, on_form=on_form, page_rows=PAGE_ROWS)
    if len(shown) < len(rows):
        yield Note(f"These are {len(shown)} of {len(rows):,} cut-offs. The auction's page has all.")
    yield Note(UNHEDGED if auction.hedge_id else UNSOLD)
