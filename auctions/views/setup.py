"""Staff: setting an auction up, and selling outside one."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Any, Self

from django import forms
from django.core.validators import MaxValueValidator

from auctions.models import Auction
from auctions.rules.evidence import FIXED_PRICES
from auctions.rules.formats import REGISTERED, SALE, Announced, Format
from auctions.rules.parameters import FIRST_FORMATS
from auctions.services import doubts, products, sale_conditions, sales, setup, ways_out
from auctions.views.reserves import reason_field, reserve_field
from auctions.views.whom_to_ask import whom_to_ask_table
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup, Trade
from dmp.cases.services.positions import require_open
from dmp.cases.views.buttons import portfolio_buttons
from dmp.cases.views.portfolio import open_book_table
from dmp.committees.access import recommended_parameters
from dmp.core import limits
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.market.models import Instrument
from dmp.notices.safeguards import Questioned
from dmp.web.blocks import Block, Note
from dmp.web.doors import Done, Operation
from dmp.web.fields import Choice, Flag, Line, Moment, Number, Pick, PickMany
from dmp.web.layout import Fold

# Released. The rulebook now names each product's usual format.
USUAL_FORMAT = {product: names[0] for product, names in FIRST_FORMATS.items()}


def units_field() -> Number:
    return Number(whole=True, least=1, initial=1, validators=[MaxValueValidator(limits.UNITS)])


def _liquidation_formats() -> list[Format]:
    return [each for each in REGISTERED.values() if each.is_liquidation]


def _further_terms() -> list[Announced]:
    terms = {term.key: term for each in _liquidation_formats() for term in each.announced}
    return [term for key, term in terms.items() if key not in FIXED_PRICES]


def _format_field() -> Choice:
    return Choice(
        [(each.name, each.label) for each in _liquidation_formats()],
        help_text="The rulebook says which formats each product may use.",
    )


def booked(trade: Trade) -> Done:
    """With the id by which it can be reversed."""
    return Done(data={"id": str(trade.pk)})


class TimedOperation(Operation):
    folds = {"Times after the deadline": ["lapses_at", "transfer_at"]}
    closes_at = Moment(label="Deadline for bids")
    lapses_at = Moment(
        required=False, label="Bids lapse at", help_text="Empty for two hours after the deadline."
    )
    transfer_at = Moment(
        required=False, label="Positions transfer at", help_text="Empty for when the bids lapse."
    )

    def defaults(self) -> Json:
        closes_at = self.book.now().replace(second=0, microsecond=0) + timedelta(hours=2)
        return super().defaults() | {"closes_at": closes_at}


class OnPortfolio(Operation):
    portfolio: CaseGroup

    def title(self) -> str:
        return f"{self.heading}: {self.portfolio}"

    def check(self) -> None:
        require_open(self.portfolio)

    def defaults(self) -> Json:
        return super().defaults() | self.filled_in()

    def filled_in(self) -> Json:
        """What the link of a next step fills in."""
        names = ("format", "product", "cluster", "instrument")
        asked = {name: self.request.GET.get(name) for name in names}
        return {name: text for name, text in asked.items() if text and name in self.base_fields}

    def bind(self, *args: Any, **options: Any) -> None:
        super().bind(*args, **options)
        if "cluster" in self.fields:
            names = cases.clusters(self.portfolio)
            self.fields["cluster"].widget = forms.Select(
                choices=[("", "All"), *((n, n) for n in names)]
            )


def _holds(portfolio: CaseGroup, type: str, **filters: int) -> bool:
    held = cases.open_book(portfolio.case, portfolio.group)
    return portfolio.group.takes == type or held.filter(instrument__type=type, **filters).exists()


@portfolio_buttons.add(
    when=lambda portfolio: (
        portfolio.group.takes == "bond" or _holds(portfolio, Instrument.Type.REPO)
    )
)
class ReplaceRepo(Questioned, OnPortfolio):
    """The repo leg. For a cash taker the CCP enters a reverse repo, and for a cash provider a
    repo, maturing with the original. Its bond leg is closed like any other bond."""

    route = "portfolios/<portfolio>/repo/"
    heading = "Replace a repo"
    instrument = Line(label="Repo", help_text="Its code, such as REPO R1.")
    amount = Number(least=0, label="Cash lent or borrowed")
    rate = Number(label="Rate, in percent a year")
    counterparty = Pick(lambda door: door.book.members.current(), required=False)
    reference = Line()

    def doubts(self, data: Json) -> Iterator[str]:
        rate = data.pop("rate")
        return doubts.of_repo(self.portfolio, sales.Deal(**data), rate)

    def run(self, data: Json) -> Done:
        rate = data.pop("rate")
        return booked(sales.replace_repo(self.user, self.portfolio, sales.Deal(**data), rate))


@portfolio_buttons.add(when=lambda portfolio: _holds(portfolio, Instrument.Type.EQUITY, net__lt=0))
class CashSettle(OnPortfolio):
    """For a short position that could not be bought in. It settles at the capped price."""

    route = "portfolios/<portfolio>/cash-settle/"
    heading = "Cash settle a short"
    instrument = Line(label="ISIN")

    def run(self, data: Json) -> Done:
        return booked(sales.cash_settle(self.user, self.portfolio, data["instrument"]))


@portfolio_buttons.add()
class RecordSale(Questioned, OnPortfolio):
    """A bilateral or on-exchange trade that closes positions. Odd rests, what an auction left,
    the cash market, and short bonds for which all relevant members were asked are always allowed.
    Anything else, a repo's bond leg too, must pass the tests for an independent sale."""

    route = "portfolios/<portfolio>/sales/"
    heading = "Record a trade"
    cluster = Line(64, required=False)
    instrument = Line(required=False, help_text="Empty for everything that is open in the cluster.")
    account = Pick(
        lambda door: cases.liquidated_accounts(door.portfolio.case),
        by="label",
        required=False,
        empty_label="All, each by its share",
        help_text="The defaulter's account whose positions were traded.",
    )
    quantity = Number(
        whole=True, least=1, required=False, help_text="Without a sign. Empty for all of it."
    )
    price = Number(required=False, help_text="For one instrument. Otherwise give the amount.")
    amount = Number(
        required=False,
        help_text="What the CCP receives; negative if it pays. "
        "Futures count only their premium over the latest price.",
    )
    counterparty = Pick(
        lambda door: door.book.members.current(), required=False, empty_label="On exchange"
    )
    reference = Line()

    def blocks(self) -> Iterator[Block]:
        yield Fold("What is open", open_book_table(self.portfolio))

    def doubts(self, data: Json) -> Iterator[str]:
        return doubts.of_sale(self.portfolio, sales.Deal(**data))

    def run(self, data: Json) -> Done:
        return booked(sales.record_sale(self.user, self.portfolio, sales.Deal(**data)))


class AskingForQuotes(TimedOperation, OnPortfolio):
    buys_in = False
    units = Number(
        whole=True,
        least=1,
        initial=1,
        required=False,
        validators=[MaxValueValidator(limits.UNITS)],
        label="Equal parts",
        help_text="With more than one, a firm may quote for part of the size.",
    )

    def filled_in(self) -> Json:
        invited = self.request.GET.getlist("invited")
        return super().filled_in() | ({"invited": invited} if invited else {})

    def blocks(self) -> Iterator[Block]:
        table = whom_to_ask_table(self.portfolio, short=self.buys_in, on_form=True)
        if table.rows:
            yield table

    def terms(self, data: Json) -> setup.Terms:
        data["units"] = data["units"] or 1
        return setup.Terms(format=SALE.name, **data)


@portfolio_buttons.add()
class RequestQuotes(AskingForQuotes):
    """An independent sale by sealed quotes: private to one firm, or public to several."""

    route = "portfolios/<portfolio>/quotes/"
    heading = "Request quotes"
    cluster = Line(64, required=False)
    instrument = Line(required=False, help_text="A code or an ISIN. Empty for the whole portfolio.")
    hedged = Flag(initial=True, label="Together with its hedges")
    invited = PickMany(
        lambda door: door.book.members.current(),
        required=False,
        help_text="Empty for bonds asks all relevant members. The cash market asks all members.",
    )

    def run(self, data: Json) -> Auction:
        instrument = data.pop("instrument")
        hedged = data.pop("hedged")
        terms = self.terms(data)
        return sales.request_quotes(self.user, self.portfolio, terms, instrument, hedged=hedged)


@portfolio_buttons.add(when=lambda portfolio: _holds(portfolio, Instrument.Type.BOND, net__lt=0))
class BuyIn(AskingForQuotes):
    """Asks all relevant members to quote for the short bonds. Once the request has closed, the
    loss test no longer binds: award the best quote, or set it aside and record a trade."""

    route = "portfolios/<portfolio>/buy-in/"
    heading = "Buy in short bonds"
    buys_in = True
    cluster = Line(64, required=False)
    instrument = Line(required=False, help_text="A code or an ISIN. Empty for every short bond.")

    def run(self, data: Json) -> Auction:
        instrument = data.pop("instrument")
        return sales.buy_in(self.user, self.portfolio, self.terms(data), instrument)


@portfolio_buttons.add()
class SetUpAuction(TimedOperation, OnPortfolio):
    """Cuts the open positions into identical units and works out who must bid. You review the
    draft before anyone is invited."""

    route = "portfolios/<portfolio>/auctions/"
    heading = "Set up an auction"
    format = _format_field()
    product = Choice(
        [("", "As the format and the cluster suggest"), *Auction.Product.choices],
        required=False,
        help_text="Only needed where the cluster holds several that this format can sell.",
    )
    cluster = Line(
        64, required=False, help_text="A currency for swaps, a cluster for bonds, or a sub-group."
    )
    units = units_field()
    max_spread = Number(
        least=0,
        required=False,
        label="Maximum spread",
        help_text="Per unit, for a two-way auction.",
    )
    risk_parameter = Number(least=0, required=False, help_text="Per unit, for a bond auction.")
    mid = Number(
        required=False,
        label="Mid-market value",
        help_text="Per unit. Empty for its value at the latest prices.",
    )
    portfolio_margin = Number(
        least=0, required=False, help_text="Empty for the estimate, or else the defaulter's margin."
    )
    reserve = reserve_field()
    no_reserve_reason = reason_field()
    field_order = ["format", "cluster", "units", "max_spread", "risk_parameter", "reserve"]
    folds = TimedOperation.folds | {
        "The CCP's own valuation": ["mid", "portfolio_margin"],
        "Without a reserve": ["no_reserve_reason"],
        "Which product": ["product"],
    }

    @classmethod
    def enter(cls, *args: Any) -> Self:
        """A format that was added from outside brings its own name and terms."""
        door = super().enter(*args)
        own = {term.key: Number(required=False, label=term.label) for term in _further_terms()}
        vars(door)["base_fields"] = cls.base_fields | own | {"format": _format_field()}
        return door

    def bind(self, *args: Any, **options: Any) -> None:
        super().bind(*args, **options)
        # Any other format is refused by the service, which says what the rulebook allows instead.
        formats = products.formats_in_use(self.portfolio)
        self.fields["format"].widget.choices = [(each.name, each.label) for each in formats]
        used = {term.key for each in formats for term in each.announced}
        offered = {term.key for each in _liquidation_formats() for term in each.announced}
        for key in (offered - used) & self.fields.keys():
            self.fields[key].widget = forms.HiddenInput()

    def defaults(self) -> Json:
        advised = recommended_parameters(self.portfolio)
        format = products.usual_format(self.portfolio, products.usual_product(self.portfolio))
        if not format.divisible:
            # Swaps are sold whole: the units that were recommended are a hedging auction's.
            advised.pop("units", None)
        known = {name: value for name, value in advised.items() if name in self.base_fields}
        return super().defaults() | {"format": format.name} | known | self.filled_in()

    def blocks(self) -> Iterator[Block]:
        if recommended_parameters(self.portfolio):
            yield Note("The committee's recommended parameters are filled in.")
        yield route_note(self.portfolio)

    def run(self, data: Json) -> Auction:
        more = {term.key: data.pop(term.key, None) for term in _further_terms()}
        product = data.pop("product") or None
        terms = setup.Terms(**data, product=product, more=more)
        return setup.set_up(self.user, self.portfolio, terms)


def route_note(portfolio: CaseGroup) -> Note:
    if steps := list(ways_out.steps(portfolio)):
        return Note(f"Recommended: {' '.join(f'{step.text}.' for step in steps)}", "next")
    try:
        route = sale_conditions.recommendation(portfolio)
    except Refused as refusal:
        return Note(f"No route can be recommended yet. {refusal}")
    return Note(
        f"Recommended: {'independent sale' if route.independent else 'auction'}. {route.reason}",
        "next",
    )
