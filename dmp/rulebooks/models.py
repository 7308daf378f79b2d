from django.db import models

from dmp.books.models import Book


class RulebookVersion(models.Model):
    """An approved edit. Version 0 is the shipped file, and is not stored."""

    book = models.ForeignKey(Book, models.PROTECT, related_name="rulebook_versions")
    section = models.CharField(max_length=20)
    rulebook = models.CharField(max_length=20)
    version = models.PositiveIntegerField()
    text = models.TextField()
    approved_at = models.DateTimeField()

    class Meta:
        ordering = ["-version"]
        unique_together = [("book", "section", "rulebook", "version")]

    def __str__(self) -> str:
        return f"{self.rulebook} {self.section}, version {self.version}"
