from typing import Any

from django.contrib import admin
from django.forms import ChoiceField
from django.http import HttpRequest

from dmp.books.models import Book
from dmp.members.admin import PaidInAdmin
from waterfall import access
from waterfall.models import OwnResource
from waterfall.rules.sources import source_title


@admin.register(OwnResource)
class OwnResourceAdmin(PaidInAdmin):
    list_display = ["__str__", "amount"]
    fixed_once_saved = ("source",)

    def formfield_for_dbfield(self, db_field: Any, request: HttpRequest, **options: Any) -> Any:
        if db_field.name != "source":
            return super().formfield_for_dbfield(db_field, request, **options)
        return ChoiceField(
            choices=[(name, source_title(name)) for name in access.resource_names(Book.live())],
            help_text="To add another, name it in a layer of the rulebook's waterfall.",
        )
