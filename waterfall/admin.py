from typing import Any

from django.contrib import admin
from django.http import HttpRequest

from dmp.approvals.admin import FourEyesAdmin
from waterfall.models import OwnResource


@admin.register(OwnResource)
class OwnResourceAdmin(FourEyesAdmin):
    list_display = ["source", "amount"]
    fixed_once_saved = ("source",)

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False
