"""What a member is licensed for, has traded, and has paid in."""

from typing import Any

from django.core.exceptions import ValidationError
from django.db import models

from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.funds import titled
from dmp.ledger import accounts
from dmp.ledger.services import pay_in
from dmp.members.models.firms import Account, Member
from dmp.members.models.funds import check_fund, fund_field
from dmp.members.models.groups import LiquidationGroup
from dmp.members.models.spelling import check_spelling
from dmp.store.fields import ExactField

CLUSTER = "A currency, bond cluster or equity sub-group. Empty for the group as a whole."


class Licence(models.Model):
    member = models.ForeignKey(Member, models.CASCADE, related_name="licences")
    group = models.ForeignKey(LiquidationGroup, models.PROTECT, related_name="licences")
    can_process = models.BooleanField("can process the products", default=True)

    class Meta:
        unique_together = [("member", "group")]

    def __str__(self) -> str:
        return f"{self.member.code} in {self.group}"


class Margin(models.Model):
    account = models.ForeignKey(Account, models.PROTECT, related_name="margins")
    group = models.ForeignKey(LiquidationGroup, models.PROTECT, related_name="margins")
    cluster = models.CharField(max_length=64, blank=True, help_text=CLUSTER)
    amount = ExactField(help_text="Initial margin, in the fund's currency.")
    # Empty for a figure from 0.1.0.
    as_of = models.DateField(null=True, editable=False)

    class Meta:
        unique_together = [("account", "group", "cluster")]

    def __str__(self) -> str:
        return f"{self.account} in {self.group} {self.cluster}".strip()

    def clean(self) -> None:
        check_spelling(self, "cluster", Margin.objects.filter(group=self.group_id))
        if self.account_id:
            self.account.member.book.validate_amount(self.amount)


class FileDate(models.Model):
    """The latest date that a file of one kind has stated for an account."""

    account = models.ForeignKey(Account, models.CASCADE, related_name="+", db_index=False)
    kind = models.CharField(max_length=40)
    as_of = models.DateField()

    class Meta:
        unique_together = [("account", "kind")]

    def __str__(self) -> str:
        return f"{self.kind} of {self.account} as of {self.as_of}"


class Activity(models.Model):
    member = models.ForeignKey(Member, models.CASCADE, related_name="activity")
    group = models.ForeignKey(LiquidationGroup, models.PROTECT, related_name="activity")
    cluster = models.CharField(max_length=64, blank=True, help_text=CLUSTER)
    date = models.DateField()
    transactions = models.PositiveIntegerField()
    volume = ExactField(default=0, help_text="Cleared volume, in the fund's currency.")
    margin = ExactField(null=True, blank=True, help_text="Initial margin on that day.")

    class Meta:
        verbose_name_plural = "activity"
        unique_together = [("member", "group", "cluster", "date")]

    def __str__(self) -> str:
        return f"{self.member.code} in {self.group} on {self.date}"

    def clean(self) -> None:
        check_spelling(self, "cluster", Activity.objects.filter(group=self.group_id))


class PaidIn(models.Model):
    """An amount that the ledger holds. Every save of a new amount posts the difference."""

    amount = ExactField(help_text="As paid in, before any use in a default.")
    fund = fund_field()

    class Meta:
        abstract = True

    def save(self, *args: Any, **options: Any) -> None:
        book, account = self.held_in()
        with writing(book):
            before = type(self)._default_manager.filter(pk=self.pk).first()
            change = book.money(self.amount) - book.money(before.amount if before else 0)
            pay_in(book, account, change.minor, f"{self} set to {book.money(self.amount)}")
            super().save(*args, **options)

    def held_in(self) -> tuple[Book, accounts.Account]:
        raise NotImplementedError


class Contribution(PaidIn):
    member = models.ForeignKey(
        Member, models.PROTECT, related_name="contributions", related_query_name="contribution"
    )

    class Meta:
        unique_together = [("member", "fund")]

    def __str__(self) -> str:
        return titled(f"Contribution of {self.member.code}", self.fund)

    def held_in(self) -> tuple[Book, accounts.Account]:
        return self.member.book, accounts.fenced(accounts.FUND, self.member.code, self.fund)

    def clean(self) -> None:
        if not self.member_id:
            return
        member = self.member
        member.book.validate_amount(self.amount)
        check_fund(member.book, self.fund)
        stored = Contribution.objects.filter(pk=self.pk).first()
        if (self.amount or 0) <= (stored.amount if stored else 0):
            return
        if not member.is_clearing:
            raise ValidationError(
                {"amount": f"{member.code} does not clear, so it pays nothing in."}
            )
        if member.left_on:
            cause = f"{member.code} left on {member.left_on}, so its contribution cannot rise."
            raise ValidationError({"amount": cause})
