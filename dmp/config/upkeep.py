"""What only the host's operator can do: first users, letting someone back in, and keys."""

import secrets
from argparse import Namespace
from pkgutil import resolve_name
from typing import Any

import django
from django.conf import settings
from django.contrib.auth import get_user_model
from django.core.exceptions import ValidationError
from django.db import transaction

from dmp.config import address
from dmp.config.database import migrate
from dmp.core.errors import Invalid, Refused
from dmp.store import keys


def _record(action: str, text: str, about: Any = None) -> None:
    book = resolve_name("dmp.books.models:Book").live()
    text += " from the command line."
    resolve_name("dmp.audit.services:record")(book, None, action, text, about=about)


def add_staff(options: Namespace) -> None:
    migrate()
    with transaction.atomic():
        if get_user_model().active_staff().count() >= 2:
            raise Refused("Two staff users exist. Add further users in the admin, under four eyes.")
        user = get_user_model()(username=options.username, email=options.email, kind="staff")
        password = secrets.token_urlsafe(15)
        user.set_password(password)
        try:
            user.full_clean()
        except ValidationError as error:
            raise Refused(" ".join(error.messages)) from None
        user.save()
        _record("user.added", f"Added {user}", user)
    print(f"{user.username} {password}")


def password_link(options: Namespace) -> None:
    migrate()
    resolve_name("dmp.audit.key_register:check")()
    people = get_user_model().objects.filter(is_active=True, is_simulated=False)
    if (user := people.filter(username=options.username).first()) is None:
        raise Invalid.at("username", "no active user has this name")
    with transaction.atomic():
        if options.reset_second_factor:
            _reset_second_factor(user)
        _record("password.offered", f"Printed a password link for {user}", user)
    print(address.site_url() + resolve_name("dmp.notices.delivery:password_path")(user))


def _reset_second_factor(user: Any) -> None:
    if get_user_model().active_staff().exclude(pk=user.pk).count() >= 2:
        raise Refused("Two other staff users exist. They can reset it under Data, Users.")
    resolve_name("dmp.console.second_factor:reset")(user)
    _record("second_factor.reset", f"Reset the second factor of {user}", user)


def show_keys(options: Namespace) -> None:
    django.setup()
    if options.rotate or options.give_up_lost or not settings.KEYS_FILE.exists():
        migrate()
        _change_keys(options)
    print(*keys.public_keys(), sep="\n")


def _change_keys(options: Namespace) -> None:
    register = resolve_name("dmp.audit.key_register")
    if options.give_up_lost and (lost := register.give_up_lost()):
        _record("keys.lost", f"Gave up the lost keys {', '.join(lost)}")
    register.enter()
    if options.rotate:
        keys.rotate()
        register.enter()
        _record("keys.rotated", f"Rotated to the key {keys.public_keys()[0]}")
