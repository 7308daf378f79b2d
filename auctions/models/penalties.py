from django.db import models

from auctions.models.rounds import Auction
from dmp.cases.models import CaseGroup, InGroup
from dmp.core.money import Money
from dmp.core.references import Reference, Series
from dmp.members.models import Member
from dmp.store.fields import ExactField


class Penalty(InGroup):
    """An invoice. A fine stays with the CCP; a claim, once collected, is a recovery."""

    portfolio = models.ForeignKey(CaseGroup, models.PROTECT, related_name="penalties")
    auction = models.ForeignKey(Auction, models.PROTECT, related_name="+")
    lot = models.UUIDField()
    firm = models.ForeignKey(Member, models.PROTECT, related_name="penalties")
    kind = models.CharField(max_length=5, choices=[("fine", "Fine"), ("claim", "Claim")])
    amount = ExactField(help_text="In the fund's currency.")
    invoiced_at = models.DateTimeField()
    paid_at = models.DateTimeField(null=True, help_text="When it was paid in full.")
    part_paid = ExactField(default=0, help_text="Its instalments, while it is not paid in full.")

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return f"{self.get_kind_display()} of {self.firm.code} for {self.auction}"

    @property
    def reference(self) -> str:
        """To quote with the payment, once it is invoiced."""
        return str(Reference(Series.INVOICE, self.pk, self.firm.book.is_drill))

    @property
    def owed(self) -> Money:
        return self.firm.book.money(0 if self.paid_at else self.amount - self.part_paid)
