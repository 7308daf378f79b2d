"""Bank accounts, the files that instruct the CCP's bank, and what its statements say."""

from dataclasses import fields
from datetime import datetime

from django.db import models

from dmp.books.models import Book
from dmp.cases.models import CaseAccount
from dmp.core.money import Money
from dmp.core.references import Reference, Series
from dmp.members.models import Member
from dmp.store.fields import DocumentField
from dmp.users.models import User
from waterfall.models.calls import Call
from waterfall.models.payments import Payment
from waterfall.rules.bank_accounts import BankAccount
from waterfall.rules.entries import Entry


class SettlementDetails(models.Model):
    """A member's bank account, or with no member the CCP's. A change makes a new row."""

    book = models.ForeignKey(Book, models.PROTECT, related_name="settlement_details")
    member = models.ForeignKey(Member, models.PROTECT, null=True, related_name="settlement_details")
    holder = models.CharField(max_length=140)
    iban = models.CharField(max_length=34, blank=True)
    number = models.CharField(max_length=34, blank=True)
    bic = models.CharField(max_length=11, blank=True)
    clearing_system = models.CharField(max_length=5, blank=True)
    bank_code = models.CharField(max_length=35, blank=True)
    town = models.CharField(max_length=35, blank=True)
    country = models.CharField(max_length=2, blank=True)
    # The CCP's further accounts that members pay into.
    other_accounts = DocumentField(default=list)
    approved_at = models.DateTimeField()
    replaced_at = models.DateTimeField(null=True)

    class Meta:
        ordering = ["-pk"]
        constraints = [
            models.UniqueConstraint(
                fields=["member"],
                condition=models.Q(replaced_at=None),
                name="one_account_of_a_member",
            ),
            models.UniqueConstraint(
                fields=["book"],
                condition=models.Q(replaced_at=None, member=None),
                name="one_account_of_the_ccp",
            ),
        ]

    def __str__(self) -> str:
        return str(self.account)

    @property
    def account(self) -> BankAccount:
        return BankAccount(**{each.name: getattr(self, each.name) for each in fields(BankAccount)})


class Disbursement(models.Model):
    """Cash that the ledger has paid out, and that the bank has to move: a payout, what is
    returned of a call, or a client's surplus."""

    member = models.ForeignKey(Member, models.PROTECT, related_name="disbursements")
    payment = models.OneToOneField(Payment, models.PROTECT, null=True, related_name="disbursement")
    call = models.ForeignKey(Call, models.PROTECT, null=True, related_name="returns")
    client = models.ForeignKey(CaseAccount, models.PROTECT, null=True, related_name="+")
    minor = models.BigIntegerField(help_text="Negative where the member pays a payout back.")
    due_on = models.DateField()
    settled_at = models.DateTimeField(null=True)
    withdrawn_at = models.DateTimeField(null=True, help_text="Of a surplus, which has no payment.")

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        if self.client:
            return f"Surplus of {self.client}"
        return str(self.payment or f"Returned: {self.call}")

    @property
    def book(self) -> Book:
        return self.member.book

    @property
    def reference(self) -> str:
        if self.payment:
            return self.payment.reference
        return str(Reference(Series.RETURN, self.pk, self.book.is_drill))

    @property
    def reversed_at(self) -> datetime | None:
        return self.payment.reversed_at if self.payment else self.withdrawn_at

    @property
    def is_reversed(self) -> bool:
        return self.reversed_at is not None


class PaymentFile(models.Model):
    """A pain.001 message, kept as it was issued."""

    book = models.ForeignKey(Book, models.PROTECT, related_name="payment_files")
    message_id = models.CharField(max_length=35, unique=True)
    debtor = models.ForeignKey(SettlementDetails, models.PROTECT, related_name="+")
    issued_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    issued_at = models.DateTimeField()
    content = models.TextField()
    checksum = models.CharField(max_length=64)

    announcement = "The file is issued."

    class Meta:
        ordering = ["-pk"]

    def __str__(self) -> str:
        return f"Payment file {self.message_id}"

    def get_absolute_url(self) -> str:
        return f"/payment-files/{self.pk}/"

    @property
    def total(self) -> Money:
        return self.book.from_minor(sum(each.minor for each in self.instructions.all()))


class StatementEntry(models.Model):
    """One booked payment on the CCP's bank account."""

    class State(models.TextChoices):
        WAITING = "waiting"
        MATCHED = "matched"
        DISMISSED = "dismissed"
        REVERSED = "reversed", "Reversed by the bank"
        ITEMISED = "itemised", "Replaced by its transactions"

    book = models.ForeignKey(Book, models.PROTECT, related_name="statement_entries")
    day = models.DateField(db_index=True)
    minor = models.BigIntegerField(help_text="Negative if it left the account.")
    currency = models.CharField(max_length=3)
    reference = models.TextField(blank=True)
    text = models.TextField(blank=True)
    counterparty = models.TextField(blank=True)
    bank_reference = models.TextField(blank=True)
    transaction_reference = models.TextField(blank=True)
    account = models.TextField(blank=True)
    reversal = models.BooleanField(default=False)
    state = models.CharField(max_length=9, choices=State, default=State.WAITING)
    note = models.TextField(blank=True, help_text="Why it waits, or was set aside.")

    class Meta:
        ordering = ["-pk"]

    def __str__(self) -> str:
        return f"{'Credit' if self.minor > 0 else 'Debit'} of {abs(self.amount)} on {self.day}"

    def get_absolute_url(self) -> str:
        return f"/statement-entries/{self.pk}/"

    @property
    def amount(self) -> Money:
        return Money(self.minor, self.currency)

    @property
    def unmatched(self) -> Money:
        """Without its sign."""
        matched = sum(each.minor for each in self.matches.all())
        return Money(abs(self.minor) - matched, self.currency)

    @property
    def as_read(self) -> Entry:
        return Entry(**{each.name: getattr(self, each.name) for each in fields(Entry)})


class Match(models.Model):
    """The part of an entry that settles one reference."""

    entry = models.ForeignKey(StatementEntry, models.PROTECT, related_name="matches")
    reference = models.CharField(max_length=25, db_index=True)
    minor = models.BigIntegerField()
    payment = models.OneToOneField(Payment, models.PROTECT, null=True, related_name="match")
    disbursement = models.OneToOneField(
        Disbursement, models.PROTECT, null=True, related_name="match"
    )

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return self.reference

    @property
    def amount(self) -> Money:
        return Money(self.minor, self.entry.currency)


class Instruction(models.Model):
    """One transfer in a payment file."""

    class State(models.TextChoices):
        ISSUED = "issued"
        PAID = "paid", "Paid by the bank"
        VOID = "void"
        RETURNED = "returned", "Returned by the bank"

    file = models.ForeignKey(PaymentFile, models.PROTECT, related_name="instructions")
    reference = models.CharField(max_length=25)
    purpose = models.TextField()
    member = models.ForeignKey(Member, models.PROTECT, related_name="+")
    creditor = models.ForeignKey(SettlementDetails, models.PROTECT, related_name="+")
    minor = models.BigIntegerField()
    execute_on = models.DateField()
    state = models.CharField(max_length=8, choices=State, default=State.ISSUED)
    entry = models.ForeignKey(
        StatementEntry, models.PROTECT, null=True, related_name="instructions"
    )
    void_reason = models.CharField(max_length=200, blank=True)

    class Meta:
        ordering = ["pk"]
        constraints = [
            models.UniqueConstraint(
                fields=["reference"], condition=models.Q(state="issued"), name="instructed_once"
            )
        ]

    def __str__(self) -> str:
        return f"{self.reference}, {self.amount} to {self.member.code}"

    @property
    def amount(self) -> Money:
        return self.member.book.from_minor(self.minor)
