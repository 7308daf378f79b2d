"""A case's parameters, and the dates that follow from its declaration."""

from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field

from dmp.core.calendar import Calendar, check_calendar, check_zone
from dmp.core.documents import Count, Document, NonNegative, Share


class CaseParameters(Document):
    calendar: Annotated[str, AfterValidator(check_calendar)]
    time_zone: Annotated[str, AfterValidator(check_zone)]
    porting_days: Annotated[Count, Field(le=60)]
    porting_time: time
    committee_least_members: Count
    committee_most_members: Count
    committee_due_hours: Count
    margin_confidence: Annotated[Share, Field(lt=1)]
    margin_history_days: Annotated[Count, Field(ge=20)]
    contacts_stale_months: Count
    drill_months: Count
    volume_months: Count
    # These two have defaults, for parameters that were written for 0.1.0.
    price_tolerance: NonNegative = Decimal("0.2")
    price_age_days: Annotated[Count, Field(le=60)] = 1

    @property
    def business_days(self) -> Calendar:
        return Calendar(self.calendar)

    def local(self, moment: datetime) -> datetime:
        return moment.astimezone(ZoneInfo(self.time_zone))


def last_settled_day(effective: datetime, rules: CaseParameters) -> date:
    """The close before the default: on a weekend, Friday's."""
    return rules.business_days.on_or_before(rules.local(effective).date() - timedelta(days=1))


def holding_period_end(effective: datetime, days: int, rules: CaseParameters) -> datetime:
    """Outside business days the period starts with the next one."""
    start = rules.local(effective)
    first_day = rules.business_days.on_or_after(start.date())
    at = start.time() if first_day == start.date() else time.min
    return datetime.combine(rules.business_days.add(first_day, days), at, start.tzinfo)


def porting_end(effective: datetime, rules: CaseParameters) -> datetime:
    start = rules.local(effective)
    day = rules.business_days.add(start.date(), rules.porting_days)
    return datetime.combine(day, rules.porting_time, start.tzinfo)
