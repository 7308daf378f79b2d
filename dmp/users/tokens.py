"""API tokens. Only a hash is stored, so a token is shown once."""

import hashlib
import secrets
from datetime import timedelta

from django.utils import timezone
from rest_framework.authentication import BaseAuthentication
from rest_framework.exceptions import AuthenticationFailed
from rest_framework.request import Request

from dmp.users.models import ApiToken, User


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def issue(user: User, *, name: str, scope: str, days: int) -> str:
    secret = f"dmp_{secrets.token_urlsafe(32)}"
    expires_at = timezone.now() + timedelta(days=days)
    user.tokens.create(name=name, digest=_digest(secret), scope=scope, expires_at=expires_at)
    return secret


class TokenAuthentication(BaseAuthentication):
    def authenticate(self, request: Request) -> tuple[User, ApiToken] | None:
        scheme, _, secret = request.META.get("HTTP_AUTHORIZATION", "").partition(" ")
        if scheme.lower() not in ("bearer", "token"):
            return None
        try:
            token = ApiToken.objects.select_related("user").get(digest=_digest(secret.strip()))
        except ApiToken.DoesNotExist:
            raise AuthenticationFailed("This token is unknown or was revoked.") from None
        if token.expires_at <= timezone.now() or not token.user.is_active:
            raise AuthenticationFailed("This token has expired, or its user is deactivated.")
        return token.user, token

    def authenticate_header(self, request: Request) -> str:
        return "Bearer"
