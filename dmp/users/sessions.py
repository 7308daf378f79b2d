"""Sessions are stored under a hash of their key, so a copy of the database signs nobody in."""

from typing import Any

from django.contrib.sessions.backends import db
from django.utils import timezone

from dmp.users.tokens import fingerprint

STORED_LENGTH = 40


def _stored_as(session_key: str | None) -> str:
    return fingerprint(session_key or "")[:STORED_LENGTH]


class SessionStore(db.SessionStore):
    def _get_session_from_db(self) -> Any:
        current = self.model.objects.filter(expire_date__gt=timezone.now())
        found = current.filter(session_key=_stored_as(self.session_key)).first()
        if found is None:
            self._session_key = None
        return found

    def create_model_instance(self, data: dict[str, Any]) -> Any:
        session = super().create_model_instance(data)
        session.session_key = _stored_as(session.session_key)
        return session

    def exists(self, session_key: str) -> bool:
        return super().exists(_stored_as(session_key))

    def delete(self, session_key: str | None = None) -> None:
        super().delete(_stored_as(session_key or self.session_key))
