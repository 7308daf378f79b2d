from django.db import models

from dmp.books.models import Book


class OwnRulebook(models.Model):
    """A rulebook that staff copied or imported. Its rules are its versions."""

    book = models.ForeignKey(Book, models.PROTECT, related_name="own_rulebooks")
    # Books, versions and cases refer to the code, so it stays when the name changes.
    code = models.CharField(max_length=20)
    name = models.CharField(max_length=80)
    # A shipped rulebook. It supplies the parameters that later releases add.
    based_on = models.CharField(max_length=20)

    class Meta:
        ordering = ["pk"]
        unique_together = [("book", "code"), ("book", "name")]

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return f"{self.book.get_absolute_url()}rulebook/{self.code}/"


class RulebookVersion(models.Model):
    """An approved edit of one section. Version 0 is the shipped file, and is not stored."""

    book = models.ForeignKey(Book, models.PROTECT, related_name="rulebook_versions")
    section = models.CharField(max_length=20)
    rulebook = models.CharField(max_length=20)
    version = models.PositiveIntegerField()
    text = models.TextField()
    approved_at = models.DateTimeField()
    # Sections that were approved together make one version of the whole rulebook.
    with_previous = models.BooleanField(default=False, db_default=False)

    class Meta:
        ordering = ["-version"]
        unique_together = [("book", "section", "rulebook", "version")]

    def __str__(self) -> str:
        return f"{self.rulebook} {self.section}, version {self.version}"
