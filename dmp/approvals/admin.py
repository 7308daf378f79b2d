"""Bases for the admin. It shows the live book, and every change reaches the audit log."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, cast

from django.contrib import admin, messages
from django.contrib.admin.utils import flatten_fieldsets, unquote
from django.core.exceptions import FieldDoesNotExist
from django.db.models import ForeignKey, Model, QuerySet
from django.forms import CharField, HiddenInput, ModelForm
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils.text import capfirst

from dmp.approvals.records import RecordChange, columns
from dmp.approvals.services import propose
from dmp.audit.services import record
from dmp.books.models import LIVE, Book
from dmp.books.services import writing
from dmp.core.errors import Refused
from dmp.users.models import User
from dmp.web import stale
from dmp.web.once import KeyReused
from dmp.web.pages import SENT_BEFORE, form_once

if TYPE_CHECKING:
    ModelAdmin = admin.ModelAdmin[Any]
else:
    ModelAdmin = admin.ModelAdmin


def _path_to_book(model: type[Model]) -> str:
    if model is Book:
        return "slug"
    try:
        model._meta.get_field("book")
    except FieldDoesNotExist:
        for field in model._meta.fields:
            target = field.related_model if isinstance(field, ForeignKey) else None
            if isinstance(target, type) and not field.null and (path := _path_to_book(target)):
                return f"{field.name}__{path}"
        return ""
    return "book__slug"


def _live(rows: QuerySet[Any]) -> QuerySet[Any]:
    path = _path_to_book(rows.model)
    return rows.filter(**{path: LIVE}) if path else rows.filter(is_simulated=False)


def _under_lock(
    view: Callable[..., HttpResponse], request: HttpRequest, *args: Any, **options: Any
) -> HttpResponse:
    if request.method != "POST":
        return view(request, *args, **options)

    def send() -> HttpResponse:
        with writing(Book.live()):
            return view(request, *args, **options)

    try:
        return form_once(request, cast(User, request.user), send)
    except Refused as refusal:
        messages.error(request, SENT_BEFORE if isinstance(refusal, KeyReused) else str(refusal))
        return redirect(request.path)


def _or_empty(value: Any) -> Any:
    return "empty" if value in (None, "") else value


class AuditedAdmin(ModelAdmin):
    actions = None
    # Other records and the ledger name a record by these.
    fixed_once_saved: tuple[str, ...] = ()

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        keys = [field.name for field in self.model._meta.fields if isinstance(field, ForeignKey)]
        return _live(super().get_queryset(request)).select_related(*keys)

    def get_readonly_fields(self, request: HttpRequest, obj: Any = None) -> Any:
        return self.fixed_once_saved if obj else ()

    def formfield_for_foreignkey(self, db_field: Any, request: HttpRequest, **options: Any) -> Any:
        options["queryset"] = _live(db_field.related_model._default_manager.all())
        if db_field.related_model is Book:
            options |= {"initial": Book.live(), "widget": HiddenInput}
        return super().formfield_for_foreignkey(db_field, request, **options)

    def changeform_view(self, request: HttpRequest, *args: Any, **options: Any) -> HttpResponse:
        return _under_lock(self._change_if_current, request, *args, **options)

    def _change_if_current(
        self, request: HttpRequest, object_id: str | None = None, *args: Any, **options: Any
    ) -> HttpResponse:
        seen = request.POST.get(stale.FIELD)
        if seen and object_id and (obj := self.get_object(request, unquote(object_id))):
            stale.require_unchanged(seen, self._stored(request, obj))
        return super().changeform_view(request, object_id, *args, **options)

    def _stored(self, request: HttpRequest, obj: Model) -> dict[str, Any]:
        shown = flatten_fieldsets(self.get_fieldsets(request, obj))
        fields = (field for field in obj._meta.fields if field.name in shown)
        return {capfirst(str(field.verbose_name)): getattr(obj, field.name) for field in fields}

    def render_change_form(
        self, request: HttpRequest, context: Any, *args: Any, **options: Any
    ) -> Any:
        if request.method == "POST":
            context["seen"] = request.POST.get(stale.FIELD)
        elif obj := context["original"]:
            context["seen"] = stale.marks(self._stored(request, obj))
        return super().render_change_form(request, context, *args, **options)

    def delete_view(self, request: HttpRequest, *args: Any, **options: Any) -> HttpResponse:
        return _under_lock(super().delete_view, request, *args, **options)

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: bool) -> None:
        before = self.model._default_manager.get(pk=obj.pk) if change else None
        obj.save()
        values = ", ".join(
            f"{name} = {form.cleaned_data[name]}"
            + (f" (was {_or_empty(getattr(before, name))})" if before else "")
            for name in form.changed_data
        )
        self._record(
            request, obj, f"{'Changed' if change else 'Added'} {self._name(obj)}: {values}"
        )

    def delete_model(self, request: HttpRequest, obj: Any) -> None:
        self._record(request, obj, f"Deleted {self._name(obj)}.")
        obj.delete()

    def _name(self, obj: Model) -> str:
        return f"{obj._meta.verbose_name} {obj}"

    def _record(self, request: HttpRequest, obj: Model, text: str) -> None:
        record(Book.live(), cast(User, request.user), "record.changed", text, about=obj)


class RequestForm(ModelForm):
    reason = CharField(required=False, max_length=200, help_text="For the approver.")


class FourEyesAdmin(AuditedAdmin):
    """Saving changes nothing: it asks a second staff member to approve."""

    form = RequestForm

    def get_fields(self, request: HttpRequest, obj: Any = None) -> Any:
        own = [name for name in super().get_fields(request, obj) if name != "reason"]
        return [*own, "reason"] if self.has_change_permission(request) else own

    def changes(self, obj: Model, form: Any, change: bool) -> dict[str, Any]:
        return columns(obj, form.changed_data if change else form.fields)

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: bool) -> None:
        self._propose(request, obj, self.changes(obj, form, change), form.cleaned_data["reason"])

    def delete_model(self, request: HttpRequest, obj: Any) -> None:
        self._propose(request, obj, None)

    def _propose(
        self, request: HttpRequest, obj: Model, changes: dict[str, Any] | None, reason: str = ""
    ) -> None:
        proposal = RecordChange.of(Book.live(), obj, changes, reason)
        vars(request)["approval"] = propose(cast(User, request.user), proposal)

    def render_change_form(
        self, request: HttpRequest, context: Any, *args: Any, **options: Any
    ) -> Any:
        if self.has_change_permission(request):
            context["subtitle"] = "Saving asks a second staff member to approve."
        context |= {"show_save_and_continue": False, "show_save_and_add_another": False}
        return super().render_change_form(request, context, *args, **options)

    def _to_approval(self, request: HttpRequest, *_: Any, **__: Any) -> HttpResponse:
        approval = vars(request)["approval"]
        messages.info(request, approval.announcement)
        return redirect(approval)

    def _nothing(self, *_: Any, **__: Any) -> Any:
        """The admin's own history would claim a change that has not happened yet."""

    response_add = response_change = response_delete = _to_approval
    save_related = log_addition = log_change = log_deletions = _nothing
