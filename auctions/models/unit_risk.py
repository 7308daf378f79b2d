from django.db import models

from auctions.models.rounds import Auction
from dmp.store.fields import DocumentField


class KeptUnitRisk(models.Model):
    """A `UnitRisk`, as of the opening. It is apart from its auction, which every bid reads."""

    auction = models.OneToOneField(Auction, models.CASCADE, related_name="+")
    content = DocumentField()

    def __str__(self) -> str:
        return f"Risk of one unit of {self.auction}"
