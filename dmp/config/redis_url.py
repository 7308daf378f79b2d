"""Celery, Channels and readiness all take their TLS options from the one URL."""

import ssl
from urllib.parse import parse_qsl, urlencode, urlsplit

from dmp.core.errors import Invalid

VERIFYING = {"ssl_cert_reqs": "required", "ssl_check_hostname": "true"}


def verifying(url: str, ca_file: str = "") -> str:
    """Left to itself, Celery would accept any certificate."""
    parts = urlsplit(url)
    if parts.scheme != "rediss":
        if ca_file:
            raise Invalid.at("DMP_REDIS_CA_FILE", "needs a REDIS_URL that starts with rediss://")
        return url
    options = dict(parse_qsl(parts.query))
    for name, value in VERIFYING.items():
        if options.get(name, value).lower().removeprefix("cert_") not in (value, "1", "yes"):
            raise Invalid.at(
                "REDIS_URL",
                f"must not turn {name} off. Name a private CA in DMP_REDIS_CA_FILE instead",
            )
    if ca_file:
        options["ssl_ca_certs"] = ca_file
    if path := options.get("ssl_ca_certs"):
        _check_readable(path, "DMP_REDIS_CA_FILE" if ca_file else "REDIS_URL")
    return parts._replace(query=urlencode(options | VERIFYING)).geturl()


def _check_readable(path: str, setting: str) -> None:
    try:
        ssl.create_default_context(cafile=path)
    except OSError:
        raise Invalid.at(setting, f"{path} is not a readable PEM file of certificates") from None
