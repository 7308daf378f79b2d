"""API tokens. Only a hash is stored, so a token is shown once."""

import hashlib
import secrets
from collections.abc import Callable, Collection
from datetime import timedelta

from django.http import HttpRequest
from django.utils import timezone
from rest_framework.authentication import BaseAuthentication
from rest_framework.exceptions import AuthenticationFailed
from rest_framework.request import Request

from dmp.core.errors import Invalid
from dmp.core.registry import Slot
from dmp.store.read_ahead import ReadAhead, Scope
from dmp.users.models import ApiToken, User

PROVED = "proved_credential"

# Refuses any request that a token limited to imports may not make.
check_import_token: Slot[Callable[[ApiToken, HttpRequest], None]] = Slot()


def fingerprint(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def issue(
    user: User, *, name: str, scope: str, days: int, import_kinds: Collection[str] = ()
) -> str:
    if scope == ApiToken.Scope.IMPORT and not import_kinds:
        raise Invalid.at("import_kinds", "Choose at least one kind of file.")
    if import_kinds and scope != ApiToken.Scope.IMPORT:
        raise Invalid.at("scope", f"Choose “{ApiToken.Scope.IMPORT.label}”, or no kind of file.")
    secret = f"dmp_{secrets.token_urlsafe(32)}"
    expires_at = timezone.now() + timedelta(days=days)
    user.tokens.create(
        name=name,
        digest=fingerprint(secret),
        scope=scope,
        import_kinds=sorted(import_kinds),
        expires_at=expires_at,
    )
    return secret


def bearer_secret(authorization: str) -> str | None:
    scheme, _, secret = authorization.partition(" ")
    return secret.strip() if scheme.lower() in ("bearer", "token") else None


def note_proof(request: HttpRequest, credential: str | None) -> None:
    """Tells the request limit that this token, or this session's key, is valid."""
    getattr(request, "scope", {})[PROVED] = credential


def _digest_in(scope: Scope) -> str | None:
    header = dict(scope["headers"]).get(b"authorization", b"")
    secret = bearer_secret(header.decode("latin-1"))
    return fingerprint(secret) if secret else None


def _by_digest(digests: Collection[str]) -> dict[str, ApiToken]:
    tokens = ApiToken.objects.select_related("user").filter(digest__in=digests).order_by()
    return {each.digest: each for each in tokens}


_token = ReadAhead(_by_digest, _digest_in)


class TokenAuthentication(BaseAuthentication):
    def authenticate(self, request: Request) -> tuple[User, ApiToken] | None:
        if (secret := bearer_secret(request.META.get("HTTP_AUTHORIZATION", ""))) is None:
            return None
        if not (token := _token(fingerprint(secret))):
            cause = "This token is unknown, or it or its user's access was revoked."
            raise AuthenticationFailed(cause)
        if token.expires_at <= timezone.now() or not token.user.is_active:
            raise AuthenticationFailed("This token has expired, or its user is deactivated.")
        note_proof(request._request, secret)
        if token.scope == ApiToken.Scope.IMPORT:
            check_import_token.provider(token, request._request)
        return token.user, token

    def authenticate_header(self, request: Request) -> str:
        return "Bearer"
