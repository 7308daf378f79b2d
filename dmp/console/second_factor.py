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

from dmp.api.errors import failure_body
from dmp.approvals.proposals import Proposal
from dmp.audit.services import record_aside
from dmp.books.models import Book
from dmp.core.errors import Invalid, Refused
from dmp.store import live
from dmp.users.models import User
from dmp.users.tokens import note_proof

RECOVERY_CODES = 10
SET_UP, VERIFY = "/sign-in/set-up/", "/sign-in/verify/"


def is_enrolled(user: User) -> bool:
    return TOTPDevice.objects.filter(user=user, confirmed=True).exists()


def enrolled_ids() -> set[int]:
    return set(TOTPDevice.objects.filter(confirmed=True).values_list("user", flat=True))


def still_to_set_up(user: User, enrolled: set[int]) -> str:
    if not (user.has_password or user.last_login):
        return "password"
    return "second factor" if settings.REQUIRE_SECOND_FACTOR and user.pk not in enrolled else ""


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
        user = request.user
        if not isinstance(user, User):
            return respond(request)
        note_proof(request, request.session.session_key)
        signing_in = request.path.startswith(("/sign-in/", "/sign-out/"))
        if signing_in or is_cleared(user, request.session):
            return respond(request)
        if request.path.startswith("/api/"):
            cause = "Finish signing in with your second factor."
            return JsonResponse(failure_body(request.path, 401, cause), status=401)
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
        codes = _new_recovery_codes(user)
        record_aside(Book.live(), user, "second_factor.enrolled", f"{user} set up a second factor.")
    request.session.cycle_key()
    django_otp.login(request, device)
    return codes


def _new_recovery_codes(user: User) -> list[str]:
    recovery = StaticDevice.objects.get_or_create(user=user, name="recovery codes")[0]
    recovery.token_set.all().delete()
    codes = [StaticToken.random_token() for _ in range(RECOVERY_CODES)]
    StaticToken.objects.bulk_create(StaticToken(device=recovery, token=code) for code in codes)
    return codes


def recovery_codes_left(user: User) -> int:
    return StaticToken.objects.filter(device__user=user).count()


def renew_recovery_codes(request: HttpRequest, user: User, code: str) -> list[str]:
    verify(request, user, code)
    with transaction.atomic():
        record_aside(Book.live(), user, "second_factor.renewed", f"{user} took new recovery codes.")
        return _new_recovery_codes(user)


def verify(request: HttpRequest, user: User, code: str) -> None:
    code = code.replace(" ", "").lower()
    kind = TOTPDevice if code.isdigit() and len(code) == 6 else StaticDevice
    stored = kind.objects.filter(user=user, confirmed=True).first()
    device = stored and django_otp.verify_token(user, stored.persistent_id, code)
    if not device:
        raise Invalid.at("code", "This code is wrong or used. Each failure lengthens the wait.")
    if kind is StaticDevice:
        record_aside(Book.live(), user, "second_factor.recovered", f"{user} used a recovery code.")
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
            f"{self.user} is signed out, loses its authenticator, recovery codes and API tokens, "
            "and sets up anew."
        ]

    def execute(self, by: User) -> None:
        reset(self.user)


def reset(user: User) -> None:
    TOTPDevice.objects.filter(user=user).delete()
    StaticDevice.objects.filter(user=user).delete()
    # Or whoever holds the lost device, still signed in, could set up the next one.
    user.sign_out_everywhere()
    live.recheck_access()
