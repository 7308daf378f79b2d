"""Too many wrong passwords lock one user out, at one address."""

from typing import Any

from axes.models import AccessAttempt
from django.conf import settings
from django.db.models import Sum
from django.http import HttpRequest, HttpResponse
from django.utils import timezone

from dmp.audit.models import Event
from dmp.audit.services import record, record_aside
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.console.errors import refusal
from dmp.core.errors import Invalid
from dmp.users.models import User

LOCKED_OUT = "user.locked_out"


def is_exempt(request: HttpRequest, credentials: Any = None) -> bool:
    """Single sign-on names no user, so its failures would lock out everyone at an address."""
    return request.path.startswith("/sign-in/oidc/")


def locked_out(request: HttpRequest, *_: Any) -> HttpResponse:
    _record_once(request.POST.get("username", "").replace("\0", ""))
    minutes = settings.AXES_COOLOFF_TIME.seconds // 60
    cause = f"Too many wrong passwords. Try again in {minutes} minutes, or ask the CCP's staff."
    return refusal(request, 429, "Locked out", cause)


def _record_once(username: str) -> None:
    """Only for a known name: an unknown one may be a password typed into the wrong field."""
    recent = Event.objects.filter(at__gt=timezone.now() - settings.AXES_COOLOFF_TIME)
    user = User.objects.filter(username=username).first()
    if user and not recent.filter(action=LOCKED_OUT, actor=username).exists():
        record_aside(Book.live(), user, LOCKED_OUT, f"Wrong passwords locked {user} out.")


def locked_names() -> set[str]:
    recent = AccessAttempt.objects.filter(
        attempt_time__gt=timezone.now() - settings.AXES_COOLOFF_TIME
    )
    counted = recent.values("username", "ip_address").annotate(wrong=Sum("failures_since_start"))
    locked = counted.filter(wrong__gte=settings.AXES_FAILURE_LIMIT)
    return {each["username"] or "" for each in locked}


def lift(by: User, user: User) -> None:
    book = Book.live()
    with writing(book):
        if user.username not in locked_names():
            raise Invalid.at("username", "This user is not locked out.")
        AccessAttempt.objects.filter(username=user.username).delete()
        record(book, by, "user.let_in", f"Lifted the lock-out of {user}.", about=user)
