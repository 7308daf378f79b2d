from datetime import date
from functools import cached_property
from random import Random

from django.db import models

from auctions.rules.terms import Line
from dmp.books.models import Book
from dmp.members.models import Member
from dmp.store.fields import DocumentField
from dmp.users.models import User
from drills.rules.debrief import Debrief, debrief
from drills.rules.disclosures.template import Fund
from drills.rules.exercises import Lot
from drills.rules.scenario import Scenario

# The audit entry by which a report knows when the clock stopped waiting for people.
HURRIED = "Simulated staff play the drill to its end."


class Drill(models.Model):
    class State(models.TextChoices):
        BUILDING = "building"
        RUNNING = "running"
        FINISHED = "finished"
        STOPPED = "stopped"

    book = models.OneToOneField(Book, models.PROTECT, related_name="drill")
    plan = DocumentField()
    state = models.CharField(max_length=8, choices=State, default=State.BUILDING)
    started_at = models.DateTimeField()
    created_at = models.DateTimeField(auto_now_add=True)
    finished_at = models.DateTimeField(null=True, help_text="Real time. 0.1.0 did not keep it.")
    # A bidder's own practice, which that bidder may hurry to its end.
    trainee = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    # Simulated staff move the clock on whenever they would have to wait.
    hurried = models.BooleanField(default=False)
    # Only the background job that holds the current turn carries on.
    turn = models.PositiveIntegerField(default=0)
    days_moved = DocumentField(
        default=dict, help_text="By defaulter: the days of its market path applied so far."
    )
    error = models.TextField(blank=True)
    # How far the book has been set up, until that is complete. Then it is 0 again.
    steps_built = models.PositiveIntegerField(default=0)
    limits = DocumentField(default=list, help_text="What the CCP's data could not support.")
    surprised = DocumentField(default=dict, help_text="By surprise: what it has done so far.")

    class Meta:
        ordering = ["-pk"]

    def __str__(self) -> str:
        return self.book.title

    def get_absolute_url(self) -> str:
        return f"/drills/{self.pk}/"

    @cached_property
    def scenario(self) -> Scenario:
        return Scenario.model_validate(self.plan)

    @property
    def number(self) -> str:
        return self.book.slug.removeprefix("drill-")

    @property
    def is_what_if(self) -> bool:
        """It plays the default of a real member, as a sweep's case does."""
        return any(each.real for each in self.scenario.defaults)

    @property
    def is_rehearsal(self) -> bool:
        """The CCP's own drill: not a what-if, a bidder's practice, or a model of another CCP."""
        is_own = self.scenario.ccp.source in ("live", "generated")
        return is_own and not (self.is_what_if or self.trainee_id)

    @property
    def first_day(self) -> date:
        return self.book.local(self.started_at).date()

    def dice(self, *topic: object) -> Random:
        """Random numbers that depend only on the seed and on what they are drawn for."""
        return Random(repr((self.scenario.seed, *topic)))


class PositionFile(models.Model):
    """A file that the scenario names, as it was handed in."""

    drill = models.ForeignKey(Drill, models.PROTECT, related_name="files")
    name = models.CharField(max_length=200)
    content = models.BinaryField()

    class Meta:
        unique_together = [("drill", "name")]

    def __str__(self) -> str:
        return self.name


class Finding(models.Model):
    """What a drill showed must be mended. Later drills' reports carry it until it is closed."""

    class Status(models.TextChoices):
        OPEN = "open"
        IN_PROGRESS = "in_progress", "In progress"
        CLOSED = "closed"

    drill = models.ForeignKey(Drill, models.PROTECT, related_name="findings")
    text = models.TextField()
    owner = models.CharField(max_length=200)
    due_on = models.DateField()
    status = models.CharField(max_length=11, choices=Status, default=Status.OPEN)
    note = models.TextField(blank=True, default="", help_text="What has been done about it.")
    # Real times. 0.1.0 did not keep the first.
    raised_at = models.DateTimeField(null=True)
    closed_at = models.DateTimeField(null=True)

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return f"Finding {self.pk}"

    def get_absolute_url(self) -> str:
        return f"/findings/{self.pk}/"

    @property
    def book(self) -> Book:
        return self.drill.book

    def is_overdue(self, today: date) -> bool:
        return self.status != self.Status.CLOSED and self.due_on < today


class SignedReport(models.Model):
    """Append-only. A drill's report as two staff members signed it. Its times are real."""

    drill = models.ForeignKey(Drill, models.PROTECT, related_name="signed_reports")
    version = models.PositiveIntegerField()
    # Of the report without its signatures, to tell whether it still reads the same.
    digest = models.CharField(max_length=64)
    conclusion = models.TextField()
    signed_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    capacity = models.CharField(max_length=200)
    signed_at = models.DateTimeField()
    countersigned_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    countersigned_at = models.DateTimeField()
    pdf = models.BinaryField()
    sha256 = models.CharField(max_length=64)

    class Meta:
        ordering = ["pk"]
        unique_together = [("drill", "version")]

    def __str__(self) -> str:
        return f"Drill report, version {self.version}"

    def get_absolute_url(self) -> str:
        return f"{self.drill.get_absolute_url()}report/"

    @property
    def book(self) -> Book:
        return self.drill.book


class Disclosure(models.Model):
    """One default fund of any CCP's public quantitative disclosure, as it was read."""

    uploaded_by = models.ForeignKey(User, models.PROTECT, related_name="disclosures")
    uploaded_at = models.DateTimeField()
    # Staff's uploads are for every user, and a member's for that user alone.
    is_shared = models.BooleanField()
    file_name = models.CharField(max_length=200)
    figures = DocumentField()
    remarks = DocumentField(default=list, help_text="What the reader said of the whole file.")

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return ", ".join(str(each) for each in (self.fund.fund, self.fund.date) if each)

    def get_absolute_url(self) -> str:
        return f"/disclosures/{self.pk}/"

    @cached_property
    def fund(self) -> Fund:
        return Fund.model_validate(self.figures)


class Exercise(models.Model):
    """One person's practice on one fictional lot. It is no drill, and counts for nothing."""

    firm = models.ForeignKey(Member, models.CASCADE, related_name="+")
    user = models.ForeignKey(User, models.CASCADE, related_name="+")
    format = models.CharField(max_length=40)
    document = DocumentField()
    # Empty until the bid is in.
    lines = DocumentField(default=list)
    started_at = models.DateTimeField()

    class Meta:
        ordering = ["-pk"]

    def __str__(self) -> str:
        return f"Practice for {self.firm.name}: {self.lot.mechanism.label}"

    def get_absolute_url(self) -> str:
        return f"/exercises/{self.pk}/"

    @property
    def book(self) -> Book:
        return self.firm.book

    @cached_property
    def lot(self) -> Lot:
        return Lot.model_validate(self.document)

    def debrief(self) -> Debrief:
        return debrief(self.lot, [Line(**each) for each in self.lines])


class Shock(models.Model):
    """One factor's move in an imported stress scenario."""

    book = models.ForeignKey(Book, models.PROTECT, related_name="shocks")
    scenario = models.CharField(max_length=64)
    factor = models.CharField(max_length=100)
    move = models.FloatField()

    class Meta:
        unique_together = [("book", "scenario", "factor")]

    def __str__(self) -> str:
        return f"{self.scenario}: {self.factor}"


class Sweep(models.Model):
    book = models.ForeignKey(Book, models.PROTECT, related_name="sweeps")
    started_at = models.DateTimeField()
    names = DocumentField(help_text="Of its members, groups, factors, scenarios and layers.")
    # NumPy archives, without pickles: what it runs on, and the worst found so far.
    inputs = models.BinaryField()
    findings = models.BinaryField(default=b"")
    chunks = models.PositiveIntegerField()
    chunks_done = DocumentField(default=list)
    cancelled = models.BooleanField(default=False)

    announcement = "The sweep has started. This page updates itself."

    class Meta:
        ordering = ["-pk"]

    def __str__(self) -> str:
        return f"Stress sweep {self.pk}"

    def get_absolute_url(self) -> str:
        return f"/sweeps/{self.pk}/"

    @property
    def is_complete(self) -> bool:
        return len(self.chunks_done) == self.chunks
