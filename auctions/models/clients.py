"""Direct clients, which answer for their own bids in hedging auctions."""

from django.db import models

from auctions.models.rounds import Auction
from dmp.cases.models import CaseGroup, InGroup
from dmp.members.models import LiquidationGroup, Member
from dmp.store.fields import ExactField


class ClientAgreement(models.Model):
    """The amount that stands in for a contribution in a direct client's participation agreement."""

    firm = models.ForeignKey(Member, models.CASCADE, related_name="client_agreements")
    group = models.ForeignKey(LiquidationGroup, models.CASCADE, related_name="client_agreements")
    amount = ExactField(help_text="In the fund's currency.")

    class Meta:
        ordering = ["group__code"]
        unique_together = [("firm", "group")]

    def __str__(self) -> str:
        return f"Agreement of {self.firm.code} for {self.group}"


class ClientLiability(InGroup):
    """A direct client's junior share in a case whose booked loss reaches the survivors."""

    portfolio = models.ForeignKey(CaseGroup, models.PROTECT, related_name="client_liabilities")
    auction = models.ForeignKey(Auction, models.PROTECT, related_name="+")
    firm = models.ForeignKey(Member, models.PROTECT, related_name="+")
    junior = models.TextField(help_text="An exact fraction.")
    # Kept once it is invoiced, so that a later agreement does not change an earlier default.
    agreed_amount = ExactField(null=True)

    class Meta:
        ordering = ["pk"]
        unique_together = [("portfolio", "firm")]

    def __str__(self) -> str:
        return f"Liability of {self.firm.code} in {self.portfolio}"
