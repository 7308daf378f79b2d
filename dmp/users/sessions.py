"""Sessions are stored under a hash of their key, so a copy of the database signs nobody in."""

from typing import Any

from django.contrib.auth import SESSION_KEY
from django.contrib.sessions.backends import db
from django.utils import timezone

from dmp.users.models import User
from dmp.users.tokens import fingerprint

STORED_LENGTH = 40


def stored_as(session_key: str | None) -> str:
    return fingerprint(session_key or "")[:STORED_LENGTH]


def user_of(stored_key: str) -> User | None:
    """Who signed in with that session, even if it has expired since."""
    session = SessionStore.get_model_class().objects.filter(session_key=stored_key).first()
    data = SessionStore().decode(session.session_data) if session else {}
    if SESSION_KEY not in data:
        return None
    return User.objects.filter(pk=data[SESSION_KEY], is_active=True).first()


class SessionStore(db.SessionStore):
    def _get_session_from_db(self) -> Any:
        current = self.model.objects.filter(expire_date__gt=timezone.now())
        found = current.filter(session_key=stored_as(self.session_key)).first()
        if found is None:
            self._session_key = None
        return found

    def create_model_instance(self, data: dict[str, Any]) -> Any:
        session = super().create_model_instance(data)
        session.session_key = stored_as(session.session_key)
        return session

    def exists(self, session_key: str) -> bool:
        return super().exists(stored_as(session_key))

    def delete(self, session_key: str | None = None) -> None:
        super().delete(stored_as(session_key or self.session_key))
