"""OIDC. The provider says who someone is; only the CCP makes users and gives them roles."""

import logging
from typing import Any
from urllib.parse import parse_qsl

from django.conf import settings
from django.core.exceptions import SuspiciousOperation
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from mozilla_django_oidc.auth import OIDCAuthenticationBackend
from mozilla_django_oidc.views import OIDCAuthenticationCallbackView, OIDCAuthenticationRequestView

from dmp.audit.services import record_aside
from dmp.books.models import Book
from dmp.console import identity_provider
from dmp.console.identity_provider import SignOnRefused
from dmp.core.documents import Json
from dmp.users.models import User

logger = logging.getLogger(__name__)


def _way_back() -> Json:
    """From DMP_URL: behind a proxy the request's own host and scheme may be internal ones."""
    return {"redirect_uri": settings.SITE_URL + reverse("oidc_authentication_callback")}


def _refuse(cause: object) -> HttpResponse:
    logger.warning("single sign-on refused: %s", cause)
    return redirect(f"{settings.LOGIN_URL}?single_sign_on=failed")


def _doubt_about_address(claims: Json) -> str:
    """Empty if the address can be relied on."""
    address = claims.get("email")
    if not (address and isinstance(address, str)):
        return "the provider gave no e-mail address"
    if (verified := claims.get("email_verified")) is True or verified == "true":
        return ""
    # Microsoft Entra's optional claim that the domain's owner stands behind the address.
    owned = claims.get("xms_edov")
    if verified is not None or owned not in (None, True):
        return f"the provider says that {address!r} is not verified"
    if address.rpartition("@")[2].lower() not in settings.OIDC_TRUSTED_EMAIL_DOMAINS:
        return (
            f"the provider sends no email_verified for {address!r}, "
            "and its domain is not in OIDC_TRUSTED_EMAIL_DOMAINS"
        )
    if claims.get("idp", settings.OIDC_OP_ISSUER) != settings.OIDC_OP_ISSUER and not owned:
        return f"{address!r} is a guest's address, which another directory controls"
    return ""


class KnownUsersOnly(OIDCAuthenticationBackend):
    """The library keeps the state, the nonce and PKCE. Its checks of the answers are too lax."""

    def get_token(self, payload: Json) -> Json:
        return identity_provider.exchange(payload | _way_back())

    def verify_token(self, token: str, **options: Any) -> Json:
        return identity_provider.identity(token, options.get("nonce"))

    def get_userinfo(self, access_token: str, id_token: str, payload: Json) -> Json:
        claims = identity_provider.user_info(access_token, payload["sub"])
        if claims.get("email", payload.get("email")) != payload.get("email"):
            # What the token says of its own address is no word for this one.
            payload = {k: v for k, v in payload.items() if k not in ("email_verified", "xms_edov")}
        return payload | claims

    def filter_users_by_claims(self, claims: Json) -> QuerySet[User]:
        if _doubt_about_address(claims):
            return User.objects.none()
        people = User.objects.filter(is_active=True, is_simulated=False)
        return people.filter(email__iexact=claims["email"])

    def get_or_create_user(self, access_token: str, id_token: str, payload: Json) -> User | None:
        try:
            return self._only_user(self.get_userinfo(access_token, id_token, payload))
        except SignOnRefused as refusal:
            # The library would swallow it, and the view could not say why.
            self.request.sign_on_refusal = refusal
            return None

    def _only_user(self, claims: Json) -> User:
        if doubt := _doubt_about_address(claims):
            raise SignOnRefused(doubt)
        if len(users := self.filter_users_by_claims(claims)) != 1:
            raise SignOnRefused(f"{len(users)} active users have the address {claims['email']!r}")
        return users[0]

    def get_user(self, user_id: int) -> User | None:
        return User.objects.filter(pk=user_id, is_active=True).first()


class Start(OIDCAuthenticationRequestView):
    def get(self, request: HttpRequest) -> HttpResponse:
        try:
            address = identity_provider.endpoint("AUTHORIZATION")
        except SignOnRefused as refusal:
            return _refuse(refusal)
        self.OIDC_OP_AUTH_ENDPOINT, _, self.query = address.partition("?")
        return super().get(request)

    def get_extra_params(self, request: HttpRequest) -> Json:
        return dict(parse_qsl(self.query)) | _way_back()


class Callback(OIDCAuthenticationCallbackView):
    def get(self, request: HttpRequest) -> HttpResponse:
        try:
            return super().get(request)
        except SuspiciousOperation as refusal:
            return _refuse(refusal)

    def login_success(self) -> HttpResponse:
        text = f"{self.user} was named by single sign-on."
        record_aside(Book.live(), self.user, "user.signed_in", text)
        return super().login_success()

    def login_failure(self) -> HttpResponse:
        if error := self.request.GET.get("error"):
            return _refuse(f"the provider answered {error[:100]!r}")
        unasked = "this browser started no sign-in at the address in DMP_URL"
        return _refuse(getattr(self.request, "sign_on_refusal", unasked))
