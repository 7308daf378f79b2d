from django.contrib import admin

from dmp.approvals.admin import AuditedAdmin
from dmp.market.models import Product


@admin.register(Product)
class ProductAdmin(AuditedAdmin):
    list_display = ["code", "name", "group", "cluster", "currency", "multiplier", "margining"]
    search_fields = ["code", "name"]
    fixed_once_saved = ("code",)
