from typing import Any

from django import forms
from django.contrib import admin, messages
from django.contrib.auth.hashers import make_password
from django.contrib.auth.password_validation import validate_password
from django.db.models import Model, QuerySet
from django.http import HttpRequest

from dmp.approvals.admin import AuditedAdmin, FourEyesAdmin, RequestForm
from dmp.books.models import Book
from dmp.members import funds, models
from dmp.users.models import User

OWN_PASSWORD = (
    "The password that you typed is not used: staff and auditors choose their own. "
    "Send an invitation under Data, Users."
)


class UserForm(RequestForm):
    new_password = forms.CharField(
        required=False,
        strip=False,
        widget=forms.PasswordInput({"autocomplete": "new-password"}),
        validators=[validate_password],
        help_text="Only for a member's user, and better left empty: an invitation lets the user "
        "choose it unseen.",
    )

    class Meta:
        model = User
        fields = ["username", "name", "email", "kind", "is_active"]


@admin.register(User)
class UserAdmin(FourEyesAdmin):
    form = UserForm
    list_display = ["username", "name", "email", "kind", "is_active"]
    list_filter = ["kind", "is_active"]
    search_fields = ["username", "name", "email"]
    fixed_once_saved = ("username",)

    def get_fields(self, request: HttpRequest, obj: Any = None) -> Any:
        to_change = ["new_password", "reason"] if self.has_change_permission(request) else []
        return [*UserForm.Meta.fields, *to_change]

    def changes(self, obj: Model, form: Any, change: bool) -> dict[str, Any]:
        changes = super().changes(obj, form, change)
        password = "" if form.instance.is_staff else form.cleaned_data["new_password"]
        if password or not change:
            changes["password"] = make_password(password or None)
        return changes

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: bool) -> None:
        if obj.is_staff and form.cleaned_data["new_password"]:
            messages.warning(request, OWN_PASSWORD)
        super().save_model(request, obj, form, change)

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False


@admin.register(models.Member)
class MemberAdmin(AuditedAdmin):
    list_display = ["code", "name", "lei", "type", "corporate_group", "suspended_at", "left_on"]
    list_filter = ["type"]
    search_fields = ["code", "name", "lei"]
    fixed_once_saved = ("code",)

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: bool) -> None:
        super().save_model(request, obj, form, change)
        if obj.is_clearing and not obj.accounts.exists():
            self.message_user(request, f"The account {obj.trading_account()} was opened.")


@admin.register(models.Account)
class AccountAdmin(AuditedAdmin):
    list_display = ["label", "kind", "client"]
    search_fields = ["label"]
    fixed_once_saved = ("member", "code")

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        return super().get_queryset(request).exclude(kind=models.Account.Kind.LIQUIDATION)


@admin.register(models.LiquidationGroup)
class GroupAdmin(AuditedAdmin):
    list_display = ["code", "name", "holding_days", "takes"]
    fixed_once_saved = ("code",)


@admin.register(models.Split)
class SplitAdmin(AuditedAdmin):
    list_display = ["name", "group", "holding_days"]


@admin.register(models.Licence)
class LicenceAdmin(AuditedAdmin):
    list_display = ["member", "group", "can_process"]
    search_fields = ["member__code", "group__code"]


@admin.register(models.Activity)
class ActivityAdmin(AuditedAdmin):
    list_display = ["member", "group", "cluster", "date", "transactions", "volume"]
    search_fields = ["member__code", "group__code"]


@admin.register(models.Margin)
class MarginAdmin(FourEyesAdmin):
    list_display = ["account", "group", "cluster", "amount", "as_of"]
    search_fields = ["account__label", "group__code"]


class PaidInAdmin(FourEyesAdmin):
    """Asks which fund only where there are several."""

    def get_exclude(self, request: HttpRequest, obj: Any = None) -> Any:
        return () if funds.several(Book.live()) else ("fund",)

    def get_readonly_fields(self, request: HttpRequest, obj: Any = None) -> Any:
        fixed = super().get_readonly_fields(request, obj)
        return (*fixed, "fund") if obj and funds.several(Book.live()) else fixed

    def get_list_display(self, request: HttpRequest) -> Any:
        return [*self.list_display, *funds.column(Book.live()).values()]

    def formfield_for_dbfield(self, db_field: Any, request: HttpRequest, **options: Any) -> Any:
        if db_field.name != "fund":
            return super().formfield_for_dbfield(db_field, request, **options)
        return forms.ChoiceField(choices=[("", ""), *funds.names(Book.live()).items()])

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False


@admin.register(models.Contribution)
class ContributionAdmin(PaidInAdmin):
    list_display = ["member", "amount"]
    search_fields = ["member__code"]
    fixed_once_saved = ("member",)


@admin.register(models.Role)
class RoleAdmin(FourEyesAdmin):
    list_display = ["user", "member", "kind", "group", "phone"]
    search_fields = ["user__username", "member__code"]
    fixed_once_saved = ("member", "user")


@admin.register(models.Appointment)
class AppointmentAdmin(FourEyesAdmin):
    list_display = ["member", "firm", "kind", "group", "form_reference", "signed_on"]
    search_fields = ["member__code", "firm__code"]
