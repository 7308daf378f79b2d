from django.db import models


class RequestCount(models.Model):
    """One bucket of the request histogram, summed over every web process that has run."""

    method = models.CharField(max_length=8)
    status = models.PositiveSmallIntegerField()
    # The bucket's upper bound in seconds, as Prometheus writes it.
    bound = models.CharField(max_length=8)
    requests = models.BigIntegerField(default=0)
    seconds = models.FloatField(default=0)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["method", "status", "bound"], name="one_row_per_bucket")
        ]

    def __str__(self) -> str:
        return f"{self.method} {self.status} within {self.bound} s"
