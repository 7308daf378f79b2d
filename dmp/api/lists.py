"""Filters and cursor paging. Rows come in the order of their ids, so a row that is added or
removed meanwhile shifts no page."""

from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache, cached_property
from typing import Annotated, Any, TypeVar

from django import forms
from django.core.exceptions import FieldDoesNotExist, ValidationError
from django.db import models
from django.db.models import Model, QuerySet
from django_filters import Filter, FilterSet, IsoDateTimeFilter
from django_filters.utils import get_model_field
from pydantic import Field, create_model

from dmp.api.shapes import Body, Shape, paths, plausible
from dmp.core.documents import parse
from dmp.core.errors import Invalid, Problem

COMPARISONS = ("gte", "lte", "gt", "lt", "isnull")
ROW = "row"
Key = TypeVar("Key")


class WholeFilter(Filter):
    field_class = forms.IntegerField


def _check_year(moment: datetime) -> None:
    """Near year 1 or 9999, a time has no equivalent in UTC."""
    try:
        plausible(moment)
    except ValueError as error:
        raise ValidationError(str(error)) from None


class Paging(Body):
    cursor: str | None = Field(None, description="The `next_cursor` of the page before.")
    limit: Annotated[int, Field(ge=1, le=1000)] = Field(100, description="Rows on a page.")

    @property
    def start(self) -> int:
        """For `page_from`."""
        return _place(self.cursor, ROW, _row_number) if self.cursor else 0


def _cursor(name: str, key: object) -> str:
    return urlsafe_b64encode(f"{name}:{key}".encode()).decode()


def _place(cursor: str, name: str, read: Callable[[str], Key]) -> Key:
    try:
        given, _, key = urlsafe_b64decode(cursor).decode().partition(":")
        if given == name:
            return read(key)
    except (ValueError, ValidationError):
        pass
    raise Invalid.at("cursor", "is not a cursor of this list")


def _row_number(text: str) -> int:
    if not text.isdigit():
        raise ValueError(text)
    return int(text)


@cache
def page_of(shape: type[Shape]) -> type[Shape]:
    return create_model(
        f"{shape.__name__.removesuffix('Shape')}Page",
        __base__=Shape,
        __module__=__name__,
        results=(list[shape], ...),  # type: ignore[valid-type]
        next_cursor=(str | None, Field(description="Null on the last page.")),
    )


def page_from(
    shape: type[Shape],
    rows: Sequence[Any],
    paging: Paging,
    show: Callable[[Any], Any] | None = None,
) -> Shape:
    """For rows that are worked out, or whose ids a member must not see. It pages by position."""
    end = paging.start + paging.limit
    found = rows[paging.start : end]
    cursor = _cursor(ROW, end) if end < len(rows) else None
    results = list(map(show, found) if show else found)
    return page_of(shape).model_validate({"results": results, "next_cursor": cursor})


def page_by_key(shape: type[Shape], rows: Mapping[str, Any], paging: Paging) -> Shape:
    """For rows that are worked out, and may go while they are being read."""
    after = _place(paging.cursor, shape.__name__, str) if paging.cursor else ""
    later = sorted(key for key in rows if key > after)
    found, more = later[: paging.limit], later[paging.limit :]
    cursor = _cursor(shape.__name__, found[-1]) if more else None
    results = [rows[key] for key in found]
    return page_of(shape).model_validate({"results": results, "next_cursor": cursor})


@dataclass(frozen=True)
class Listing:
    model: type[Model]
    shape: type[Shape]
    lookups: Mapping[str, str]
    show: Callable[[Any, list[Any]], list[Any]] | None

    @property
    def page(self) -> type[Shape]:
        return page_of(self.shape)

    @cached_property
    def filters(self) -> type[FilterSet]:
        declared = {name: self._filter(lookup) for name, lookup in self.lookups.items()}
        return type("Filters", (FilterSet,), declared)

    def _filter(self, lookup: str) -> Any:
        path, _, comparison = lookup.rpartition("__")
        if comparison not in COMPARISONS:
            path, comparison = lookup, "exact"
        field = get_model_field(self.model, path)
        if field.is_relation and comparison != "isnull":
            # By id: a choice among the related rows would tell which of them exist.
            path, field = f"{path}__pk", field.target_field
        if isinstance(field, models.DateTimeField) and comparison != "isnull":
            return IsoDateTimeFilter(path, comparison, validators=[_check_year])
        if isinstance(field, models.IntegerField) and comparison != "isnull":
            return WholeFilter(path, comparison)
        kind, options = FilterSet.filter_for_lookup(field, comparison)
        return kind(field_name=path, lookup_expr=comparison, **options)

    @cached_property
    def _joins(self) -> set[str]:
        return {join for path in paths(self.shape) if (join := _join(self.model, path))}

    def answer(self, call: Any, rows: QuerySet[Any], query: Mapping[str, str]) -> Shape:
        paging = parse(Paging, {k: v for k, v in query.items() if k not in self.lookups})
        rows = self._filtered(rows, query).order_by("pk")
        if paging.cursor:
            after = _place(paging.cursor, self._name, self.model._meta.pk.to_python)
            rows = rows.filter(pk__gt=after)
        found = list(
            (rows.select_related(*self._joins) if self._joins else rows)[: paging.limit + 1]
        )
        found, more = found[: paging.limit], found[paging.limit :]
        cursor = _cursor(self._name, found[-1].pk) if more else None
        results = self.show(call, found) if self.show else found
        return self.page.model_validate({"results": results, "next_cursor": cursor})

    @property
    def _name(self) -> str:
        return self.model.__name__

    def _filtered(self, rows: QuerySet[Any], query: Mapping[str, str]) -> QuerySet[Any]:
        if not (given := {name: query[name] for name in self.lookups if name in query}):
            return rows
        chosen = self.filters(given, rows)
        problems = [Problem(name, " ".join(causes)) for name, causes in chosen.errors.items()]
        # django-filter would take what it cannot read as a boolean for no filter at all.
        unread = (name for name in given if chosen.form.cleaned_data.get(name, 0) in (None, ""))
        problems += [Problem(name, f"cannot be {given[name]!r}") for name in unread]
        if problems:
            raise Invalid(problems)
        return chosen.qs


def _join(model: Any, path: str) -> str:
    """As much of the path as leads from one row to one other."""
    names = []
    for name in path.split("."):
        try:
            field = model._meta.get_field(name)
        except FieldDoesNotExist:
            break
        if field.name != name or not (field.many_to_one or field.one_to_one):
            break
        names.append(name)
        model = field.related_model
    return "__".join(names)
