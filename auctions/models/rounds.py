from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from uuid import uuid4

from django.db import models

from auctions.models.batches import Batch
from auctions.models.hedging import HedgePlan
from auctions.rulebooks import SECTION
from auctions.rules import formats
from auctions.rules.evidence import FIXED_PRICES
from auctions.rules.parameters import AuctionParameters
from auctions.rules.result import AuctionResult
from auctions.rules.sealed import ChainHead
from auctions.rules.stored import StoredAuction
from dmp.cases.models import CalculationRun, Case, CaseAccount, CaseGroup, InGroup, Trade
from dmp.core.documents import Json
from dmp.core.money import Money, number_text
from dmp.core.signatures import digest
from dmp.market.models import Instrument
from dmp.store.fields import DocumentField, ExactField
from dmp.users.models import User


def rules_of(case: Case) -> AuctionParameters:
    """Their amounts are in the book's currency, unless staff have stated them in another."""
    rules = case.rules(SECTION)
    shipped = SECTION.shipped(case.frozen_rules[SECTION.name]["rulebook"])
    if rules.amounts_currency != shipped.amounts_currency:
        return rules
    return rules.model_copy(update={"amounts_currency": case.book.currency})


class AuctionQuerySet(models.QuerySet["Auction"]):
    def with_format(self, where: Callable[[formats.Format], object]) -> "AuctionQuerySet":
        return self.filter(format__in=formats.format_names(where))

    def under_way(self) -> "AuctionQuerySet":
        return self.filter(state__in=Auction.UNDER_WAY)

    def requests(self) -> "AuctionQuerySet":
        return self.with_format(lambda format: format.is_request)

    def liquidations(self) -> "AuctionQuerySet":
        return self.with_format(lambda format: format.is_liquidation)

    def of_listed(self) -> "AuctionQuerySet":
        return self.filter(product=Auction.Product.LISTED)

    def of_otc(self) -> "AuctionQuerySet":
        return self.filter(product__in=(Auction.Product.SWAP, Auction.Product.NDF))


class Auction(InGroup):
    """One round for one portfolio. A request for quotes runs the same way, with no obligations."""

    class Product(models.TextChoices):
        LISTED = "listed", "Futures and options"
        SWAP = "swap", "Swaps"
        NDF = "ndf", "Non-deliverable forwards"
        BOND = "bond", "Bonds"

    class Format(models.TextChoices):
        """Released. The formats are in `auctions.rules.formats`; ask `mechanism`."""

        TWO_WAY = "two_way", "Two-way auction"
        HEDGE = "hedge", "Hedging auction"
        SINGLE_UNIT = "single_unit", "Single-unit auction"
        BOND = "bond", "Bond auction"
        SALE = "sale", "Request for quotes"
        CASH_MARKET = "cash_market", "Cash market request"

    class State(models.TextChoices):
        DRAFT = "draft"
        OPEN = "open"
        CLOSED = "closed"
        AWARDED = "awarded"
        FAILED = "failed", "Nothing sold"
        REJECTED = "rejected"
        CANCELLED = "cancelled"

    SEALED = (State.DRAFT, State.OPEN)
    UNDER_WAY = (State.DRAFT, State.OPEN, State.CLOSED)
    REQUESTS = (Format.SALE, Format.CASH_MARKET)

    # Random, so that an id says nothing about order, size or direction.
    id = models.UUIDField(primary_key=True, default=uuid4)
    portfolio = models.ForeignKey(CaseGroup, models.PROTECT, related_name="auctions")
    lot = models.UUIDField(default=uuid4, help_text="Shared by every round for one portfolio.")
    number = models.PositiveIntegerField()
    round = models.PositiveIntegerField(default=1)
    is_last_look = models.BooleanField(default=False)
    title = models.CharField(max_length=200)
    format = models.CharField(max_length=formats.LONGEST_NAME, choices=formats.format_choices)
    # Empty for a hedge and for a request.
    product = models.CharField(max_length=6, choices=Product, blank=True, default="")
    state = models.CharField(max_length=9, choices=State, default=State.DRAFT)
    cluster = models.CharField(max_length=64, blank=True)
    currency = models.CharField(max_length=3)
    hedge = models.ForeignKey(HedgePlan, models.PROTECT, null=True, related_name="auctions")
    batch = models.ForeignKey(Batch, models.PROTECT, null=True, related_name="lots")
    # Closed, but its bidders are told only once the batch's other due lots have closed too.
    close_untold = models.BooleanField(default=False, db_default=False)
    # The client accounts that still awaited porting when the unit was cut.
    left_out = models.ManyToManyField(CaseAccount, related_name="+")
    # On offer, but with fewer contracts than there are units, and so wholly an odd rest.
    too_small = models.ManyToManyField(Instrument, related_name="+")
    trades = models.ManyToManyField(Trade, through="AuctionTrade", related_name="auctions")

    units = models.PositiveIntegerField()
    side = models.CharField(max_length=3, default="bid")
    salt = models.CharField(max_length=64)
    commitment = DocumentField(default=dict)
    sealed_reserve = models.TextField(blank=True, default="")
    no_reserve_reason = models.TextField(blank=True, default="")
    cut = DocumentField(default=dict, help_text="Signed, if the award stopped short.")

    max_spread = ExactField(null=True)
    distance = ExactField(null=True)
    risk_parameter = ExactField(null=True)
    # What a format announces beyond those three.
    more_terms = DocumentField(default=dict)
    hedge_minimum = models.PositiveIntegerField(null=True)
    # Both per unit of the real portfolio: at settlement prices, and in the CCP's own view.
    settlement_value = ExactField()
    mid = ExactField()
    portfolio_margin = ExactField(help_text="In the fund's currency.")
    residual_loss = ExactField(null=True)

    valuation_at = models.DateTimeField()
    opened_at = models.DateTimeField(null=True)
    closes_at = models.DateTimeField()
    lapses_at = models.DateTimeField()
    transfer_at = models.DateTimeField()

    closing_rate = models.CharField(
        max_length=120, default="1", help_text="Its currency per unit of the fund's."
    )
    chain_head = DocumentField(default=dict)
    outage = models.TextField(blank=True)
    clock_doubt = models.TextField(blank=True, default="")
    reason = models.TextField(blank=True)
    calculation = models.ForeignKey(CalculationRun, models.PROTECT, null=True, related_name="+")

    objects = AuctionQuerySet.as_manager()

    class Meta:
        ordering = ["number"]
        constraints = [
            models.CheckConstraint(
                name="bids_lapse_after_the_close",
                condition=models.Q(lapses_at__gt=models.F("closes_at")),
            )
        ]

    def __str__(self) -> str:
        again = ", last look" if self.is_last_look else f", round {self.round}"
        return self.title + (again if self.round > 1 else "")

    def get_absolute_url(self) -> str:
        return f"/auctions/{self.pk}/"

    @cached_property
    def rules(self) -> AuctionParameters:
        return rules_of(self.case)

    @property
    def mechanism(self) -> formats.Format:
        return formats.format_named(self.format)

    @property
    def calc_format(self) -> str:
        return self.mechanism.calculated_as

    @property
    def is_two_sided(self) -> bool:
        return self.mechanism.two_sided

    def announced(self) -> dict[str, Decimal]:
        """The amounts of its format that bidders are told."""
        keys = (each.key for each in self.mechanism.announced)
        return {
            key: getattr(self, key) if key in FIXED_PRICES else Decimal(self.more_terms[key])
            for key in keys
        }

    @property
    def shown_sign(self) -> int:
        return 1 if self.side == "bid" else -1

    @property
    def guide(self) -> Decimal:
        """The unit that bidders see, at settlement prices. They could work this out themselves."""
        return self.settlement_value * self.shown_sign + 0

    @property
    def unit_margin(self) -> Fraction:
        return Fraction(self.portfolio_margin) / self.units

    @property
    def known_units(self) -> int | None:
        return None if self.mechanism.hides_units else self.units

    @property
    def secret(self) -> Json:
        return {"auction": str(self.pk), "units": self.units, "side": self.side, "salt": self.salt}

    def fixed_terms(self) -> Json:
        """What opening commits the CCP to. The random ids keep its digest from being guessed."""
        prices = {name: getattr(self, name) for name in FIXED_PRICES} | self.announced()
        return {
            "format": self.calc_format,
            **{name: None if v is None else number_text(v) for name, v in prices.items()},
            "invited": {
                str(each.pk): {
                    "id": code,
                    "via": each.via.code if each.via else None,
                    "min_units": each.min_units,
                }
                for code, each in self.invitations.by_code().items()
            },
        }

    @property
    def chain_start(self) -> str:
        """The link that the first bid follows."""
        return digest(self.commitment["content"])

    @property
    def chain_end(self) -> str:
        """The link that was signed at the close."""
        return ChainHead.read(self.chain_head).link

    def weight(self) -> Json | None:
        """How this round counts toward the shares in the waterfall. A request does not count."""
        if self.mechanism.is_request:
            return None
        margin = number_text(self.portfolio_margin)
        return {"group": str(self.portfolio), "lot": str(self.lot), "margin": margin}

    @property
    def stored(self) -> StoredAuction:
        """Once it has closed. It is kept with the calculation, which never changes."""
        run = self.calculation
        assert run is not None
        return vars(run).setdefault("as_auction", StoredAuction(run.input, run.result))

    @property
    def outcome(self) -> AuctionResult:
        return self.stored.result

    @property
    def result(self) -> Json:
        """Released: `outcome`, as a dictionary."""
        return self.calculation.result if self.calculation else {}

    @property
    def unsealed_lines(self) -> list[Json]:
        """Released: `stored.lines`, as dictionaries."""
        bids = self.calculation.input["bids"] if self.calculation else []
        return [line | own for line, own in zip(bids, self.result.get("lines", []), strict=True)]

    def money(self, amount: Decimal | str) -> Money:
        return Money.rounded(Decimal(amount), self.currency)

    def at_mid(self, units: int) -> Money:
        return self.money(self.mid * units)

    def at_settlement(self, units: int) -> Money:
        return self.money(self.settlement_value * units)

    def record(self, by: User | None, action: str, text: str) -> None:
        self.case.record(by, f"auction.{action}", f"{self}: {text}", about=self)


class AuctionTrade(models.Model):
    """A trade from an award or a take-up, and its auction. Two rounds can share a title."""

    trade = models.OneToOneField(Trade, models.PROTECT, related_name="+")
    auction = models.ForeignKey(Auction, models.PROTECT, related_name="+")

    def __str__(self) -> str:
        return f"Trade {self.trade_id} of {self.auction}"


class AuctionItem(models.Model):
    """What the CCP gives up with one unit, and its settlement price at the valuation time."""

    auction = models.ForeignKey(Auction, models.CASCADE, related_name="items")
    instrument = models.ForeignKey(Instrument, models.PROTECT, related_name="+", db_index=False)
    quantity = models.BigIntegerField()
    mark = ExactField()

    def __str__(self) -> str:
        return f"{self.quantity} {self.instrument}"
