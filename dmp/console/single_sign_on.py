"""OIDC. The provider says who someone is; only the CCP makes users and gives them roles."""

import logging
from typing import Any

import jwt
from django.conf import settings
from django.core.exceptions import SuspiciousOperation
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from mozilla_django_oidc.auth import OIDCAuthenticationBackend
from mozilla_django_oidc.views import OIDCAuthenticationCallbackView

from dmp.audit.services import record_aside
from dmp.books.models import Book
from dmp.users.models import User

logger = logging.getLogger(__name__)


class KnownUsersOnly(OIDCAuthenticationBackend):
    def verify_token(self, token: str, **options: Any) -> dict[str, Any]:
        """The library would take a token that was issued for another application."""
        claims = super().verify_token(token, **options)
        audience = claims.get("aud")
        if self.OIDC_RP_CLIENT_ID not in (audience if isinstance(audience, list) else [audience]):
            raise jwt.InvalidAudienceError
        return claims

    def filter_users_by_claims(self, claims: dict[str, Any]) -> QuerySet[User]:
        if not claims.get("email") or claims.get("email_verified") is not True:
            return User.objects.none()
        people = User.objects.filter(is_active=True, is_simulated=False)
        return people.filter(email__iexact=claims["email"])

    def get_user(self, user_id: int) -> User | None:
        return User.objects.filter(pk=user_id, is_active=True).first()


class Callback(OIDCAuthenticationCallbackView):
    def get(self, request: HttpRequest) -> HttpResponse:
        try:
            return super().get(request)
        except (OSError, jwt.PyJWTError, SuspiciousOperation) as error:
            logger.warning("single sign-on failed: %s", type(error).__name__)
            return self.login_failure()

    def login_success(self) -> HttpResponse:
        text = f"{self.user} was named by single sign-on."
        record_aside(Book.live(), self.user, "user.signed_in", text)
        return super().login_success()

    def login_failure(self) -> HttpResponse:
        return redirect(f"{settings.LOGIN_URL}?single_sign_on=failed")
