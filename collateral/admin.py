from django.contrib import admin

from collateral import models
from dmp.approvals.admin import AuditedAdmin


@admin.register(models.Country)
class CountryAdmin(AuditedAdmin):
    list_display = ["code", "fitch", "moodys", "sp"]


@admin.register(models.Issuer)
class IssuerAdmin(AuditedAdmin):
    list_display = ["name", "issuer_group", "country", "fitch", "moodys", "sp", "cds"]
    search_fields = ["name"]


@admin.register(models.CloseLink)
class CloseLinkAdmin(AuditedAdmin):
    list_display = ["member", "issuer", "is_own"]


@admin.register(models.Security)
class SecurityAdmin(AuditedAdmin):
    list_display = ["isin", "issuer", "currency", "maturity", "coupon", "revoked"]
    search_fields = ["isin", "issuer__name"]
    fixed_once_saved = ("isin",)
