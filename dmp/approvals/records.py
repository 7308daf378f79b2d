"""A change to one record in the admin, held until a second person approves it."""

from dataclasses import dataclass
from typing import Any

from django.apps import apps
from django.core.exceptions import ValidationError
from django.db.models import Model

from dmp.approvals.proposals import Proposal
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.core.errors import Refused
from dmp.store import live
from dmp.users.models import User


@dataclass
class RecordChange(Proposal):
    kind = "change_record"
    book: Book
    model: str
    key: int | None
    # By column; None deletes the record.
    changes: dict[str, Any] | None

    def _stored(self) -> Any:
        model = apps.get_model(self.model)
        if self.key is None:
            return model()
        if (found := model._default_manager.filter(pk=self.key).first()) is None:
            raise Refused("The record no longer exists.")
        return found

    def _changed(self) -> Model:
        changed = self._stored()
        for column, value in (self.changes or {}).items():
            setattr(changed, column, changed._meta.get_field(column).to_python(value))
        return changed

    def title(self) -> str:
        verb = "Delete" if self.changes is None else "Change" if self.key else "Add"
        changed = self._changed()
        return f"{verb} {changed._meta.verbose_name} {changed}"

    def describe(self) -> list[str]:
        before, after = self._stored(), self._changed()
        try:
            after.full_clean()
        except ValidationError as error:
            raise Refused(" ".join(error.messages)) from None
        lines = [f"{self.title()}."]
        for column in sorted(self.changes or {}):
            name = after._meta.get_field(column).name
            was = f" (now {getattr(before, name)})" if self.key else ""
            shown = "a new one is set" if name == "password" else f"{getattr(after, name)}{was}"
            lines.append(f"{name.replace('_', ' ').capitalize()}: {shown}")
        return lines

    def execute(self, by: User) -> None:
        text = "; ".join(self.describe())
        changed = self._changed()
        if self.changes is None:
            changed.delete()
        else:
            changed.save()
        record(self.book, by, "record.changed", text)
        live.recheck_access()
