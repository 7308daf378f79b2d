"""Ed25519 signatures over JSON, in one canonical spelling."""

import hashlib
import json
from collections.abc import Iterable

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from dmp.core.documents import Document


def canonical(content: object) -> bytes:
    return json.dumps(content, sort_keys=True, separators=(",", ":"), default=str).encode()


def digest(content: object) -> str:
    return hashlib.sha256(canonical(content)).hexdigest()


class Signature(Document):
    public_key: str
    value: str

    @classmethod
    def of(cls, content: object, key: Ed25519PrivateKey) -> "Signature":
        public = key.public_key().public_bytes_raw()
        return cls(public_key=public.hex(), value=key.sign(canonical(content)).hex())

    def holds_for(self, content: object) -> bool:
        try:
            key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(self.public_key))
            key.verify(bytes.fromhex(self.value), canonical(content))
        except (ValueError, InvalidSignature):
            return False
        return True


class Checker:
    """Checks signatures against trusted keys. With none, any key will do, and proves less."""

    def __init__(self, trusted: Iterable[str] = ()) -> None:
        self.trusted = set(trusted)

    def signed(self, content: object, signature: object) -> bool:
        stated = Signature.model_validate(signature)
        return stated.holds_for(content) and (not self.trusted or stated.public_key in self.trusted)
