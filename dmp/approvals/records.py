"""A change to one record in the admin, held until a second person approves it."""

from collections.abc import Container
from dataclasses import dataclass
from typing import Any

from django.apps import apps
from django.core.exceptions import ValidationError
from django.db.models import Model

from dmp import wording
from dmp.approvals.followers import consequences, save_and_follow
from dmp.approvals.proposals import Proposal
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.core.errors import Refused
from dmp.store import live
from dmp.users.models import User


def columns(instance: Model, names: Container[str] | None = None) -> dict[str, Any]:
    """The fields named, or all that a person fills in."""
    fields = [field for field in instance._meta.fields if field.editable and not field.primary_key]
    chosen = [field for field in fields if names is None or field.name in names]
    return {field.attname: field.value_from_object(instance) for field in chosen}


def field_in_words(book: Book, instance: Model, name: str) -> str:
    value = getattr(instance, name)
    if name == "amount":
        return str(book.money(value))
    in_words = getattr(instance, f"get_{name}_display", None)
    return wording.text(in_words() if in_words else value)


def _label(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _drop_typed_password(user: User, stored: str) -> None:
    """Staff choose their own, whatever a request holds that waited through an upgrade."""
    if user.is_staff and user.has_password:
        user.password = stored
        if not stored:
            user.set_unusable_password()


def _password_line(user: Any) -> str:
    if user.is_staff and user.pk:
        return "Password: the one typed is not used, since staff and auditors choose their own"
    if not user.has_password:
        return "Password: none, until the user is invited and chooses one"
    return "Password: chosen by the requester, who could therefore sign in as this user"


@dataclass
class RecordChange(Proposal):
    kind = "change_record"
    book: Book
    model: str
    key: int | None
    # By column; None deletes the record.
    changes: dict[str, Any] | None
    reason: str = ""

    @classmethod
    def of(
        cls, book: Book, changed: Model, changes: dict[str, Any] | None, reason: str = ""
    ) -> "RecordChange":
        return cls(book, changed._meta.label, changed.pk, changes, reason)

    @classmethod
    def adding(cls, book: Book, new: Model) -> "RecordChange":
        return cls.of(book, new, columns(new))

    def _stored(self) -> Any:
        model = apps.get_model(self.model)
        if self.key is None:
            return model()
        if (found := model._default_manager.filter(pk=self.key).first()) is None:
            raise Refused("The record no longer exists.")
        return found

    def _changed(self) -> Model:
        changed = self._stored()
        password = getattr(changed, "password", "")
        for column, value in (self.changes or {}).items():
            setattr(changed, column, changed._meta.get_field(column).to_python(value))
        if isinstance(changed, User):
            _drop_typed_password(changed, password)
        return changed

    def title(self) -> str:
        verb = "Delete" if self.changes is None else "Change" if self.key else "Add"
        changed = self._changed()
        kind = str(changed._meta.verbose_name)
        return f"{verb} {kind} {str(changed).removeprefix(f'{kind.capitalize()} ')}"

    def describe(self) -> list[str]:
        opening = [f"{self.title()}.", *([f"Reason: {self.reason}"] if self.reason else [])]
        if self.changes is None:
            return [*opening, *self._what_goes()]
        if not self.changes:
            raise Refused("Nothing was changed, so there is nothing to approve.")
        before = self._stored()
        after = self._changed()
        try:
            after.full_clean(exclude=["password"])
        except ValidationError as error:
            raise Refused(" ".join(error.messages)) from None
        changed = [field.name for field in after._meta.fields if field.attname in self.changes]
        return [
            *opening,
            *(self._line(name, before, after) for name in changed),
            *consequences(before if self.key else None, after),
        ]

    def _what_goes(self) -> list[str]:
        stored = self._stored()
        names = [stored._meta.get_field(column).name for column in columns(stored)]
        return [
            f"{_label(name)} was {self._shown(stored, name)}"
            for name in names
            if name != "password"
        ]

    def _line(self, name: str, before: Any, after: Any) -> str:
        if name == "password":
            return _password_line(after)
        new = self._shown(after, name)
        if not self.key:
            return f"{_label(name)}: {new}"
        old = self._shown(before, name)
        if name == "amount":
            rise = self.book.money(after.amount - before.amount)
            new += f", which is {abs(rise)} {'less' if rise.minor < 0 else 'more'}"
        return f"{_label(name)}: {old} becomes {new}"

    def _shown(self, instance: Any, name: str) -> str:
        value = getattr(instance, name)
        if value in (None, ""):
            # An empty group means every group, and the approver must not read it as none.
            meaning = instance._meta.get_field(name).help_text
            return f"empty ({meaning})" if meaning else "empty"
        return field_in_words(self.book, instance, name)

    def execute(self, by: User) -> None:
        text = "; ".join(line.removesuffix(".") for line in self.describe())
        changed = self._changed()
        if self.changes is None:
            # A copy, since deleting takes its id away.
            self._stored().delete()
        else:
            save_and_follow(by, self._stored() if self.key else None, changed)
        record(self.book, by, "record.changed", text, about=changed)
        live.recheck_access()
