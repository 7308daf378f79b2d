"""Two-factor sign-in: an authenticator app, or one of ten recovery codes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

import django_otp
from django.conf import settings
from django.db import transaction
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import redirect
from django_otp.plugins.otp_static.models import StaticDevice, StaticToken
from django_otp.plugins.otp_totp.models import TOTPDevice

from dmp.approvals.proposals import Proposal
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.core.errors import Invalid, Refused
from dmp.store import live
from dmp.users.models import User

RECOVERY_CODES = 10
SET_UP, VERIFY = "/sign-in/set-up/", "/sign-in/verify/"


def is_enrolled(user: User) -> bool:
    return TOTPDevice.objects.filter(user=user, confirmed=True).exists()


def is_cleared(user: User, session: Any) -> bool:
    if key := session.get(django_otp.DEVICE_ID_SESSION_KEY):
        device = django_otp.models.Device.from_persistent_id(key)
        if device is not None and device.user_id == user.pk:
            return True
    return not (settings.REQUIRE_SECOND_FACTOR or is_enrolled(user))


def require_second_factor(
    respond: Callable[[HttpRequest], HttpResponse],
) -> Callable[[HttpRequest], HttpResponse]:
    """Middleware, so that no page can forget it, the admin's included."""

    def guard(request: HttpRequest) -> HttpResponse:
        if request.path.startswith(("/sign-in/", "/sign-out/")):
            return respond(request)
        user = request.user
        if not isinstance(user, User) or is_cleared(user, request.session):
            return respond(request)
        if request.path.startswith("/api/"):
            return JsonResponse(
                {"detail": "Finish signing in with your second factor."}, status=401
            )
        query = urlencode({"next": request.get_full_path()})
        return redirect(f"{VERIFY if is_enrolled(user) else SET_UP}?{query}")

    return guard


def check_not_enrolled(user: User) -> None:
    if is_enrolled(user):
        raise Refused("You already have a second factor. Staff can reset it.")


def pending_device(user: User) -> TOTPDevice:
    check_not_enrolled(user)
    return TOTPDevice.objects.get_or_create(user=user, confirmed=False, name="app")[0]


def enrol(request: HttpRequest, user: User, code: str) -> list[str]:
    device = pending_device(user)
    if not device.verify_token(code.replace(" ", "")):
        raise Invalid.at("code", "This code is wrong. Wait for the next one and try again.")
    with transaction.atomic():
        device.confirmed = True
        device.save()
        recovery = StaticDevice.objects.create(user=user, name="recovery codes")
        codes = [StaticToken.random_token() for _ in range(RECOVERY_CODES)]
        StaticToken.objects.bulk_create(StaticToken(device=recovery, token=code) for code in codes)
        record(Book.live(), user, "second_factor.enrolled", f"{user} set up a second factor.")
    django_otp.login(request, device)
    return codes


def verify(request: HttpRequest, user: User, code: str) -> None:
    code = code.replace(" ", "").lower()
    kind = TOTPDevice if code.isdigit() and len(code) == 6 else StaticDevice
    stored = kind.objects.filter(user=user, confirmed=True).first()
    device = stored and django_otp.verify_token(user, stored.persistent_id, code)
    if not device:
        raise Invalid.at("code", "This code is wrong or used. Each failure lengthens the wait.")
    request.session.cycle_key()
    django_otp.login(request, device)


@dataclass
class SecondFactorReset(Proposal):
    kind = "reset_second_factor"
    book: Book
    user: User

    def title(self) -> str:
        return f"Reset the second factor of {self.user}"

    def describe(self) -> list[str]:
        return [
            f"{self.user} loses its authenticator, recovery codes and API tokens, and sets up anew."
        ]

    def execute(self, by: User) -> None:
        TOTPDevice.objects.filter(user=self.user).delete()
        StaticDevice.objects.filter(user=self.user).delete()
        self.user.tokens.all().delete()
        live.recheck_access()
