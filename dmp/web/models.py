from django.db import models

from dmp.users.models import User


class UsedKey(models.Model):
    """A one-time key, with what it asked and what it was answered."""

    user = models.ForeignKey(User, models.CASCADE, related_name="+", db_index=False)
    key = models.CharField(max_length=255)
    # Both can hold a sealed price, so the first is a keyed hash and the second is encrypted.
    fingerprint = models.CharField(max_length=64)
    sealed_answer = models.TextField()
    used_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        unique_together = [("user", "key")]

    def __str__(self) -> str:
        return self.key
