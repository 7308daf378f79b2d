"""The settings that say who may sign in, and through which provider."""

from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

from dmp.core.errors import Invalid

ENDPOINTS = [f"OIDC_OP_{name}_ENDPOINT" for name in ("AUTHORIZATION", "TOKEN", "USER", "JWKS")]
CLIENT = ["OIDC_RP_CLIENT_ID", "OIDC_RP_CLIENT_SECRET", "OIDC_RP_AUTH_METHOD"]
AUTH_METHODS = ("client_secret_basic", "client_secret_post")
LOOPBACK = ("127.0.0.1", "localhost", "::1")


def sign_in_settings(environment: Mapping[str, str]) -> dict[str, Any]:
    named = {name: environment.get(name, "") for name in ("OIDC_OP_ISSUER", *CLIENT, *ENDPOINTS)}
    trusted = _domains(environment, "OIDC_TRUSTED_EMAIL_DOMAINS")
    if named["OIDC_RP_CLIENT_ID"]:
        _check_client(named)
        _check_provider(named, trusted)
    return named | {
        "STAFF_MAIL_DOMAINS": _domains(environment, "DMP_STAFF_MAIL_DOMAINS"),
        "USES_OIDC": bool(named["OIDC_RP_CLIENT_ID"]),
        "OIDC_TRUSTED_EMAIL_DOMAINS": trusted,
        "OIDC_AUTHENTICATE_CLASS": "dmp.console.single_sign_on.Start",
        "OIDC_CALLBACK_CLASS": "dmp.console.single_sign_on.Callback",
        "OIDC_RP_SIGN_ALGO": "RS256",
        "OIDC_CREATE_USER": False,
        "OIDC_USE_PKCE": True,
        "OIDC_TIMEOUT": 10,
    }


def _domains(environment: Mapping[str, str], name: str) -> list[str]:
    domains = environment.get(name, "").lower().replace(",", " ").split()
    if any(set(domain) & set("*@/") for domain in domains):
        raise Invalid.at(name, "must list whole domains, such as ccp.example")
    return domains


def _check_client(named: Mapping[str, str]) -> None:
    if not named["OIDC_RP_CLIENT_SECRET"]:
        raise Invalid.at("OIDC_RP_CLIENT_SECRET", "must be set too")
    if named["OIDC_RP_AUTH_METHOD"] not in ("", *AUTH_METHODS):
        raise Invalid.at("OIDC_RP_AUTH_METHOD", f"must be {' or '.join(AUTH_METHODS)}")


def _check_provider(named: Mapping[str, str], trusted: list[str]) -> None:
    if issuer := named["OIDC_OP_ISSUER"]:
        address = urlsplit(issuer)
        if not (address.scheme == "https" or address.hostname in LOOPBACK):
            raise Invalid.at("OIDC_OP_ISSUER", "must be an https:// address")
    elif trusted:
        raise Invalid.at("OIDC_OP_ISSUER", "must be set for OIDC_TRUSTED_EMAIL_DOMAINS")
    elif missing := [name for name in ENDPOINTS if not named[name]]:
        raise Invalid.at(missing[0], "must be set too, unless OIDC_OP_ISSUER is")
