"""Passwords, lock-out and single sign-on."""

from typing import Any

from django.conf import settings
from django.contrib.auth import views
from django.contrib.auth.forms import PasswordResetForm
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.urls import path
from mozilla_django_oidc.auth import OIDCAuthenticationBackend

from dmp.audit.services import record
from dmp.books.models import Book
from dmp.notices.services import offer_password
from dmp.store import live
from dmp.users.models import User

FORM = "sign_in.html"


class SignIn(views.LoginView):
    template_name = FORM
    extra_context = {"title": "Sign in", "signing_in": True, "single_sign_on": settings.USES_OIDC}

    def form_valid(self, form: Any) -> HttpResponse:
        record(
            Book.live(),
            form.get_user(),
            "user.signed_in",
            f"{form.get_user()} gave the right password.",
        )
        return super().form_valid(form)


class SignOut(views.LogoutView):
    def post(self, request: Any, *args: Any, **options: Any) -> HttpResponse:
        response = super().post(request, *args, **options)
        live.recheck_access()
        return response


class QueuedReset(PasswordResetForm):
    def save(self, *_: Any, **__: Any) -> None:
        for user in User.objects.filter(email__iexact=self.cleaned_data["email"], is_active=True):
            offer_password(user, "Choose a new password")


class KnownUsersOnly(OIDCAuthenticationBackend):
    """The provider says who someone is. Only the CCP makes users and gives them roles."""

    def filter_users_by_claims(self, claims: dict[str, Any]) -> QuerySet[User]:
        if not claims.get("email") or claims.get("email_verified") is not True:
            return User.objects.none()
        return User.objects.filter(email__iexact=claims["email"], is_active=True)

    def get_user(self, user_id: int) -> User | None:
        return User.objects.filter(pk=user_id, is_active=True).first()


def locked_out(request: HttpRequest, *_: Any) -> HttpResponse:
    lines = [
        f"Too many wrong passwords. Try again in {settings.AXES_COOLOFF_TIME.seconds // 60} "
        "minutes."
    ]
    return render(request, "refused.html", {"title": "Locked out", "lines": lines}, status=429)


def not_found(request: HttpRequest, exception: Exception) -> HttpResponse:
    lines = ["This page does not exist, or is not yours to see."]
    return render(request, "refused.html", {"title": "Not found", "lines": lines}, status=404)


def _page(view: Any, title: str, **options: Any) -> Any:
    return view.as_view(template_name=FORM, extra_context={"title": title}, **options)


urlpatterns = [
    path("sign-in/", SignIn.as_view(), name="login"),
    path("sign-out/", SignOut.as_view(), name="logout"),
    path(
        "sign-in/reset/",
        _page(views.PasswordResetView, "Reset your password", form_class=QueuedReset),
        name="password_reset",
    ),
    path(
        "sign-in/reset/sent/",
        _page(views.PasswordResetDoneView, "If we know that address, a link is on its way"),
        name="password_reset_done",
    ),
    path(
        "sign-in/reset/<uidb64>/<token>/",
        _page(views.PasswordResetConfirmView, "Choose your password", success_url="/sign-in/"),
        name="password_reset_confirm",
    ),
    path(
        "account/password/",
        _page(views.PasswordChangeView, "Change your password", success_url="/account/"),
    ),
]
