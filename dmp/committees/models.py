from django.db import models

from dmp.books.models import Book
from dmp.cases.models import CaseGroup, InGroup
from dmp.members.models import LiquidationGroup, Member
from dmp.store.fields import DocumentField
from dmp.users.models import User


class Seat(models.Model):
    """A member's place on a group's standing committee. A nominated seat starts empty."""

    group = models.ForeignKey(LiquidationGroup, models.PROTECT, related_name="seats")
    member = models.ForeignKey(Member, models.PROTECT, related_name="seats")
    nominated = models.BooleanField(default=False)
    person = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    deputy = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    cvs = models.CharField(max_length=200, blank=True)
    agreement = models.CharField(max_length=200, blank=True)

    class Meta:
        ordering = ["group__code", "member__code"]
        unique_together = [("group", "member")]

    def __str__(self) -> str:
        return f"{self.member.code}'s seat for {self.group}"

    @property
    def book(self) -> Book:
        return self.group.book


class Meeting(InGroup):
    portfolio = models.ForeignKey(CaseGroup, models.PROTECT, related_name="meetings")
    convened_at = models.DateTimeField()
    due_at = models.DateTimeField()
    ended_at = models.DateTimeField(null=True)

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return f"Committee for {self.portfolio}"

    def get_absolute_url(self) -> str:
        return f"/meetings/{self.pk}/"


class Attendance(models.Model):
    """Whoever attends has seen the portfolio, and can no longer bid for it."""

    meeting = models.ForeignKey(Meeting, models.PROTECT, related_name="attendance")
    user = models.ForeignKey(User, models.PROTECT, related_name="+")
    arrived_at = models.DateTimeField()

    class Meta:
        ordering = ["pk"]
        unique_together = [("meeting", "user")]

    def __str__(self) -> str:
        return str(self.user)


class Minute(models.Model):
    meeting = models.ForeignKey(Meeting, models.PROTECT, related_name="minutes")
    by = models.ForeignKey(User, models.PROTECT, related_name="+")
    at = models.DateTimeField()
    text = models.TextField()
    is_recommendation = models.BooleanField()
    parameters = DocumentField(default=dict)
    followed = models.BooleanField(null=True)
    decision = models.TextField(blank=True)

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return self.text

    @property
    def book(self) -> Book:
        return self.meeting.book
