from typing import Any

from django.contrib.auth.base_user import AbstractBaseUser, BaseUserManager
from django.contrib.auth.validators import UnicodeUsernameValidator
from django.db import models


class User(AbstractBaseUser):
    """There is no superuser: what a user may do follows from its kind and its roles."""

    class Kind(models.TextChoices):
        STAFF = "staff", "CCP staff"
        AUDITOR = "auditor", "Auditor (read-only)"
        MEMBER = "member", "Member's user"

    username = models.CharField(max_length=64, unique=True, validators=[UnicodeUsernameValidator()])
    name = models.CharField(max_length=200, blank=True)
    email = models.EmailField(blank=True)
    kind = models.CharField(max_length=8, choices=Kind, default=Kind.MEMBER)
    is_active = models.BooleanField(default=True)
    is_simulated = models.BooleanField(default=False, editable=False)

    objects = BaseUserManager["User"]()

    USERNAME_FIELD = "username"
    EMAIL_FIELD = "email"

    class Meta:
        ordering = ["username"]

    @property
    def is_staff(self) -> bool:
        """Django's word for "may open the admin"."""
        return self.kind in (self.Kind.STAFF, self.Kind.AUDITOR)

    @property
    def manages_defaults(self) -> bool:
        return self.kind == self.Kind.STAFF

    def has_module_perms(self, _app: str) -> bool:
        return self.is_active and self.is_staff

    def has_perm(self, permission: str, obj: Any = None) -> bool:
        return self.is_active and (
            self.manages_defaults or (self.is_staff and ".view_" in permission)
        )

    def has_perms(self, permissions: list[str], obj: Any = None) -> bool:
        return all(map(self.has_perm, permissions))


class ApiToken(models.Model):
    class Scope(models.TextChoices):
        READ = "read", "Read only"
        BID = "bid", "Read and bid"
        WRITE = "write", "Everything that I may do"

    user = models.ForeignKey(User, models.CASCADE, related_name="tokens")
    name = models.CharField(max_length=100)
    digest = models.CharField(max_length=64, unique=True)
    scope = models.CharField(max_length=5, choices=Scope)
    expires_at = models.DateTimeField()

    class Meta:
        ordering = ["-expires_at"]

    def __str__(self) -> str:
        return self.name
