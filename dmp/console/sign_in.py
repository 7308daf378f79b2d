"""Signing in and out, and choosing a password."""

from typing import Any

from django.conf import settings
from django.contrib import messages
from django.contrib.auth import views
from django.contrib.auth.forms import PasswordResetForm
from django.db import transaction
from django.http import HttpResponse
from django.urls import path

from dmp.audit.services import record_aside
from dmp.books.models import Book
from dmp.notices.services import offer_password, offered_password_lately
from dmp.store import live
from dmp.users.models import User

FORM = "sign_in.html"


class SignIn(views.LoginView):
    template_name = FORM
    extra_context = {"title": "Sign in", "signing_in": True, "single_sign_on": settings.USES_OIDC}

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        own = {"has_no_users": not User.objects.exists(), "ccp_name": Book.live().ccp_name}
        return super().get_context_data(**context) | own

    def form_valid(self, form: Any) -> HttpResponse:
        user = form.get_user()
        record_aside(Book.live(), user, "user.signed_in", f"{user} gave the right password.")
        return super().form_valid(form)


class SignOut(views.LogoutView):
    def post(self, request: Any, *args: Any, **options: Any) -> HttpResponse:
        response = super().post(request, *args, **options)
        live.recheck_access()
        return response


class QueuedReset(PasswordResetForm):
    def save(self, *_: Any, **__: Any) -> None:
        for user in User.objects.filter(email__iexact=self.cleaned_data["email"], is_active=True):
            # Anyone can ask, and must not be able to bury an auction's invitations in the queue.
            if not offered_password_lately(user):
                offer_password(user, "Choose a new password")


class SetsPassword:
    """A new password ends the user's other sessions, and so their sockets."""

    request: Any

    @transaction.atomic
    def form_valid(self, form: Any) -> HttpResponse:
        record_aside(Book.live(), form.user, "password.set", f"{form.user} chose a new password.")
        live.recheck_access()
        messages.success(self.request, "Your new password is set.")
        return super().form_valid(form)  # type: ignore[misc]


class ChoosePassword(SetsPassword, views.PasswordResetConfirmView):
    success_url = "/sign-in/"


class ChangePassword(SetsPassword, views.PasswordChangeView):
    success_url = "/account/"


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
        _page(ChoosePassword, "Choose your password"),
        name="password_reset_confirm",
    ),
    path("account/password/", _page(ChangePassword, "Change your password")),
]
