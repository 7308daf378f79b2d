"""Once only: a write that is sent again under its key gets its first answer, and does not act."""

import hashlib
import re
from collections.abc import Callable
from typing import Any

from cryptography.fernet import InvalidToken
from django.db import transaction
from django.http import HttpRequest, QueryDict
from django.utils.crypto import salted_hmac

from dmp.core.documents import Json
from dmp.core.errors import Invalid, Refused
from dmp.core.signatures import canonical
from dmp.store import keys
from dmp.store.locks import lock
from dmp.users.models import User
from dmp.web.models import UsedKey

HEADER = "Idempotency-Key"
FIELD = "one_time_key"
KEY = re.compile("[ -~]{1,255}")


class KeyReused(Refused):
    """The key was used for other content."""


def checked(key: str | None) -> str | None:
    if key is not None and not KEY.fullmatch(key):
        raise Invalid.at(HEADER, "must be 1 to 255 printable ASCII characters")
    return key


def once(
    user: User, key: str | None, content: Callable[[], Any], act: Callable[[], Json | None]
) -> tuple[Json | None, bool]:
    """Gives the answer, and whether it is an earlier one.

    The key commits with the write. It stays unused if `act` refuses, or gives no answer.
    """
    if (key := checked(key)) is None:
        return act(), False
    fingerprint = salted_hmac(HEADER, canonical(content()), algorithm="sha256").hexdigest()
    with transaction.atomic():
        lock(f"key-{user.pk}-{key}")
        if used := UsedKey.objects.filter(user=user, key=key).first():
            return _first_answer(used, fingerprint), True
        try:
            answer = act()
        except Refused as error:
            # What a refusal records, such as a wrong code or a refused file, must still commit.
            refusal = error
        else:
            if answer is not None:
                sealed = keys.seal(answer)
                UsedKey.objects.create(
                    user=user, key=key, fingerprint=fingerprint, sealed_answer=sealed
                )
            return answer, False
    raise refusal


def _first_answer(used: UsedKey, fingerprint: str) -> Json:
    if used.fingerprint != fingerprint:
        raise KeyReused(f"This {HEADER} was already used for another request. Use a new one.")
    try:
        return keys.unseal(used.sealed_answer)
    except InvalidToken:
        raise Refused("This was already done, and its answer can no longer be read.") from None


def content_of(request: HttpRequest, data: Any) -> Json:
    """What a repeat must match. The order of a JSON object's keys does not count."""
    if isinstance(data, QueryDict):
        sent = data.lists()
        data = {k: list(map(_as_text, v)) for k, v in sent if k != "csrfmiddlewaretoken"}
    files = {name: list(map(_as_text, own)) for name, own in request.FILES.lists()}
    return {"path": request.get_full_path(), "data": data, "files": files}


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    hashed = hashlib.sha256()
    for chunk in value.chunks():
        hashed.update(chunk)
    value.seek(0)
    return hashed.hexdigest()
