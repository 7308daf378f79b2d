"""Asking an OpenID provider who someone is, and checking its answers (OIDC Core 3.1.3.7, 5.3.2)."""

import time
from contextlib import suppress
from typing import Any
from urllib.parse import quote, urlsplit

import jwt
import requests
from django.conf import settings
from django.core.exceptions import SuspiciousOperation

from dmp.core.documents import Json

CLOCK_SKEW_SECONDS = 60
DISCOVERY_SECONDS = 3600
BASIC, POST = "client_secret_basic", "client_secret_post"
# By our setting's name for it, and by discovery's.
ENDPOINTS = {
    "AUTHORIZATION": "authorization_endpoint",
    "TOKEN": "token_endpoint",
    "USER": "userinfo_endpoint",
    "JWKS": "jwks_uri",
}

_discovered: dict[str, tuple[float, Json]] = {}


class SignOnRefused(SuspiciousOperation):
    """Its text goes to the log, so it holds no token and no secret."""


def _call(method: str, url: str, **options: Any) -> requests.Response:
    try:
        return requests.request(method, url, timeout=settings.OIDC_TIMEOUT, **options)
    except requests.RequestException as error:
        raise SignOnRefused(f"{url} did not answer ({type(error).__name__})") from None


def _body(response: requests.Response) -> Json:
    with suppress(ValueError):
        if isinstance(body := response.json(), dict):
            return body
    return {}


def _answer(response: requests.Response) -> Json:
    body = _body(response)
    if response.status_code != 200 or not body:
        error = body.get("error", "no data")
        raise SignOnRefused(f"{response.url} answered {response.status_code} with {error!r}")
    return body


def _discover(issuer: str) -> Json:
    until, found = _discovered.get(issuer, (0.0, {}))
    if until <= time.monotonic():
        found = _answer(_call("GET", f"{issuer.rstrip('/')}/.well-known/openid-configuration"))
        if "issuer" in found:
            _discovered[issuer] = time.monotonic() + DISCOVERY_SECONDS, found
    return found


def _named(name: str) -> str:
    return getattr(settings, f"OIDC_OP_{name}_ENDPOINT")


def endpoint(name: str) -> str:
    if named := _named(name):
        return named
    issuer = settings.OIDC_OP_ISSUER
    found = _discover(issuer)
    if found.get("issuer") != issuer:
        raise SignOnRefused(f"OIDC_OP_ISSUER is {issuer!r}; discovery says {found.get('issuer')!r}")
    if not isinstance(url := found.get(ENDPOINTS[name]), str):
        raise SignOnRefused(f"discovery gives no {ENDPOINTS[name]}")
    if urlsplit(url).scheme not in ("https", urlsplit(issuer).scheme):
        raise SignOnRefused(f"the provider's {ENDPOINTS[name]} is not an https:// address")
    return url


def exchange(grant: Json) -> Json:
    """Discovery does not say how this client was registered, so both ways are tried."""
    for method in [settings.OIDC_RP_AUTH_METHOD] if settings.OIDC_RP_AUTH_METHOD else [POST, BASIC]:
        response = _call("POST", endpoint("TOKEN"), **_with_secret(grant, method))
        if (
            response.status_code not in (400, 401)
            or _body(response).get("error") == "invalid_grant"
        ):
            break
    return _answer(response)


def _with_secret(grant: Json, method: str) -> Json:
    client, secret = settings.OIDC_RP_CLIENT_ID, settings.OIDC_RP_CLIENT_SECRET
    if method == POST:
        return {"data": grant | {"client_id": client, "client_secret": secret}}
    form = {name: value for name, value in grant.items() if not name.startswith("client_")}
    # RFC 6749 2.3.1 has both encoded first.
    return {"data": form, "auth": (quote(client, safe=""), quote(secret, safe=""))}


def identity(token: str, nonce: str | None) -> Json:
    """The claims of an ID token that the provider issued to us, for this sign-in."""
    claims = _signed_claims(token, required=["sub", "exp"])
    if claims.get("azp", settings.OIDC_RP_CLIENT_ID) != settings.OIDC_RP_CLIENT_ID:
        raise SignOnRefused("the token was issued to another application")
    if claims.get("nonce") != nonce:
        raise SignOnRefused("the token's nonce is not that of this sign-in")
    return claims


def user_info(access_token: str, subject: str) -> Json:
    response = _call("GET", endpoint("USER"), headers={"Authorization": f"Bearer {access_token}"})
    if response.headers.get("Content-Type", "").lower().startswith("application/jwt"):
        claims = _signed_claims(response.text, required=["sub"])
    else:
        claims = _answer(response)
    if claims.get("sub") != subject:
        raise SignOnRefused("userinfo is about another subject than the token")
    return claims


def _signed_claims(token: str, required: list[str]) -> Json:
    try:
        for key in _keys(jwt.get_unverified_header(token).get("kid")):
            with suppress(jwt.InvalidSignatureError):
                claims = jwt.decode(
                    token,
                    key,
                    [settings.OIDC_RP_SIGN_ALGO],
                    {"require": required},
                    audience=settings.OIDC_RP_CLIENT_ID,
                    leeway=CLOCK_SKEW_SECONDS,
                )
                _check_issuer(claims.get("iss"))
                return claims
    except jwt.PyJWTError as error:
        raise SignOnRefused(f"the token is not valid: {error}") from None
    raise SignOnRefused("the token is signed by none of the provider's keys")


def _keys(name: str | None) -> list[jwt.PyJWK]:
    """Where the token or a key bears no name, every key that could fit is tried."""
    listed = _answer(_call("GET", endpoint("JWKS"))).get("keys")
    keys = []
    for each in listed if isinstance(listed, list) else []:
        if isinstance(each, dict) and (name is None or each.get("kid", name) == name):
            with suppress(jwt.PyJWTError):
                keys.append(jwt.PyJWK(each))
    signing = [key for key in keys if key.public_key_use in (None, "sig")]
    return [key for key in signing if key.algorithm_name == settings.OIDC_RP_SIGN_ALGO]


def _check_issuer(issuer: Any) -> None:
    if named := settings.OIDC_OP_ISSUER:
        if issuer != named:
            raise SignOnRefused(f"the token's issuer is {issuer!r}, not {named!r}")
    elif not _owns_our_endpoints(issuer):
        raise SignOnRefused(
            f"the token's issuer {issuer!r} does not own the endpoints that are set; "
            "if it is the right one, name it in OIDC_OP_ISSUER"
        )


def _origin(url: Any) -> str:
    return "/".join(str(url).split("/")[:3])


def _owns_our_endpoints(issuer: Any) -> bool:
    """For settings that name no issuer. Discovery decides if it can, and otherwise the host.
    No other host than the endpoints' is ever asked."""
    at_home = _origin(issuer) in {_origin(_named(name)) for name in ENDPOINTS}
    for place in [*([issuer] if at_home else []), _origin(_named("AUTHORIZATION"))]:
        with suppress(SignOnRefused):
            found = _discover(place)
            if any(_lists(found, name) for name in ("AUTHORIZATION", "TOKEN")):
                return found.get("issuer") == issuer
            if place == issuer == found.get("issuer"):
                return False
    return at_home or issuer is None


def _lists(discovered: Json, name: str) -> bool:
    listed, named = str(discovered.get(ENDPOINTS[name])), _named(name)
    return listed.partition("?")[0].rstrip("/") == named.partition("?")[0].rstrip("/")
