"""Keys live in one file outside the database. The newest is used; older ones still open."""

import json
import os
import secrets
import tempfile
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from cryptography.fernet import Fernet, MultiFernet
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from django.conf import settings

from dmp.core.errors import Refused
from dmp.core.signatures import Signature, canonical

SEAL_VERSION = "1"
# Padding to this size hides how many lines and digits a sealed bid holds.
SEAL_BLOCK = 1024


def _write(path: Path, keys: dict[str, Any], *, replace: bool) -> None:
    path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as draft:
        json.dump(keys, draft, indent=2)
        draft.flush()
        os.fsync(draft.fileno())
    if replace:
        Path(draft.name).replace(path)
        return
    # Linking fails if the file exists, so processes that start together agree on one file.
    with suppress(FileExistsError):
        os.link(draft.name, path)
    Path(draft.name).unlink()


def _with_new_keys(keys: dict[str, Any]) -> dict[str, Any]:
    return {
        "secret": keys.get("secret") or secrets.token_urlsafe(50),
        "sealing": [Fernet.generate_key().decode(), *keys.get("sealing", [])],
        "signing": [secrets.token_hex(32), *keys.get("signing", [])],
    }


class _Keys:
    def __init__(self, stored: dict[str, Any]) -> None:
        self.stored = stored
        self.sealing = MultiFernet([Fernet(key) for key in stored["sealing"]])
        self.signing = [
            Ed25519PrivateKey.from_private_bytes(bytes.fromhex(key)) for key in stored["signing"]
        ]


_last_read: dict[Path, _Keys] = {}


@lru_cache(maxsize=1)
def _read(path: Path, _version: tuple[int, int]) -> _Keys:
    try:
        return _Keys(json.loads(path.read_text()))
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise Refused(f"{path} cannot be read as a key file: {type(error).__name__}.") from None


def _keys() -> _Keys:
    path: Path = settings.KEYS_FILE
    try:
        status = path.stat()
    except FileNotFoundError:
        # If the file goes while we run, new keys would split the bids between two files.
        if path in _last_read:
            return _last_read[path]
        _write(path, _with_new_keys({}), replace=False)
        status = path.stat()
    _last_read[path] = _read(path, (status.st_mtime_ns, status.st_size))
    return _last_read[path]


def as_text() -> str:
    return json.dumps(_keys().stored, indent=2)


def install(text: bytes) -> None:
    """From a backup. Other keys that were here are kept beside it."""
    path: Path = settings.KEYS_FILE
    checked = _Keys(json.loads(text))
    if path.exists() and path.read_bytes() != text:
        path.rename(path.with_suffix(f".replaced-{secrets.token_hex(4)}"))
    _write(path, checked.stored, replace=True)


def secret_key() -> str:
    return _keys().stored["secret"]


def rotate() -> None:
    _write(settings.KEYS_FILE, _with_new_keys(_keys().stored), replace=True)


def seal(content: object) -> str:
    text = canonical(content)
    padded = text + b" " * (-len(text) % SEAL_BLOCK)
    return f"{SEAL_VERSION}:{_keys().sealing.encrypt(padded).decode()}"


def unseal(sealed: str) -> Any:
    return json.loads(_keys().sealing.decrypt(sealed.removeprefix(f"{SEAL_VERSION}:")))


def signature_of(content: object) -> Signature:
    return Signature.of(content, _keys().signing[0])


def sign(content: object) -> dict[str, str]:
    return signature_of(content).as_json()


def signed(content: object) -> dict[str, Any]:
    return {"content": content, "signature": sign(content)}


def public_keys() -> list[str]:
    return [key.public_key().public_bytes_raw().hex() for key in _keys().signing]
