from django.db import models

from dmp.market.models import Instrument


class Slice(models.Model):
    """An OTC trade with an equal part of another's notional."""

    instrument = models.OneToOneField(Instrument, models.CASCADE, related_name="+")
    whole = models.ForeignKey(Instrument, models.CASCADE, related_name="+")
    parts = models.PositiveIntegerField()

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return f"1/{self.parts} of {self.whole}"
