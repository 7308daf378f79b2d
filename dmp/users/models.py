from typing import Any

from django.conf import settings
from django.contrib.auth.base_user import AbstractBaseUser, BaseUserManager
from django.contrib.auth.validators import UnicodeUsernameValidator
from django.core.exceptions import ValidationError
from django.db import models
from django.utils.crypto import salted_hmac

# Drills find their simulated people by name, so no person may take such a name.
SIMULATED_PREFIX = "sim."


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
    # Raising this count ends every session of the user.
    times_signed_out = models.PositiveIntegerField(default=0, editable=False)

    objects = BaseUserManager["User"]()

    USERNAME_FIELD = "username"
    EMAIL_FIELD = "email"

    class Meta:
        ordering = ["username"]

    def save(self, *args: Any, **options: Any) -> None:
        """A user who is deactivated, or changes kind, loses its sessions and tokens."""
        stored = None if options.get("update_fields") else self._stored()
        if stored and (stored.kind, stored.is_active) != (self.kind, self.is_active):
            self.sign_out_everywhere()
        super().save(*args, **options)

    @property
    def display_name(self) -> str:
        return self.name or self.username

    @classmethod
    def active_staff(cls) -> "models.QuerySet[User]":
        """The people who can approve. A drill's simulated staff are not among them."""
        return cls.objects.filter(kind=cls.Kind.STAFF, is_active=True, is_simulated=False)

    def _stored(self) -> "User | None":
        return User.objects.filter(pk=self.pk).first()

    def clean(self) -> None:
        super().clean()
        stored = self._stored()
        if stored is None:
            self._check_name()
        elif stored.is_simulated:
            raise ValidationError("A drill's simulated people cannot be changed.")
        elif self.is_staff and stored.roles.exists():
            raise ValidationError({"kind": "Remove the user's roles at members first."})
        if stored is None or (stored.email, stored.kind) != (self.email, self.kind):
            self._check_address()

    def _check_name(self) -> None:
        # SQLite's own comparison knows the case of ASCII letters only.
        names = User.objects.values_list("username", flat=True)
        if self.username.isascii():
            names = names.filter(username__iexact=self.username)
        alike = self.username.casefold() in map(str.casefold, names)
        if alike or self.username.lower().startswith(SIMULATED_PREFIX):
            raise ValidationError({"username": "This name is taken. Choose another."})

    def _check_address(self) -> None:
        """Whoever reads a mailbox can reset its users' passwords, and could be both pairs of
        eyes. Single sign-on knows a user only by its address."""
        sharing = User.objects.filter(email__iexact=self.email).exclude(pk=self.pk)
        if not (self.is_staff or settings.USES_OIDC):
            sharing = sharing.exclude(kind=self.Kind.MEMBER)
        if self.email and sharing.exists():
            raise ValidationError({"email": "Another user has this address."})

    def sign_out_everywhere(self) -> None:
        """Ends every session and deletes every API token."""
        self.tokens.all().delete()
        User.objects.filter(pk=self.pk).update(times_signed_out=models.F("times_signed_out") + 1)
        self.refresh_from_db(fields=["times_signed_out"])

    def get_session_auth_hash(self) -> str:
        state = f"{self.password} {self.times_signed_out}"
        return salted_hmac("session", state, algorithm="sha256").hexdigest()

    @property
    def has_password(self) -> bool:
        return bool(self.password) and self.has_usable_password()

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
        IMPORT = "import", "Only the imports named"

    user = models.ForeignKey(User, models.CASCADE, related_name="tokens")
    name = models.CharField(max_length=100)
    digest = models.CharField(max_length=64, unique=True)
    scope = models.CharField(max_length=6, choices=Scope)
    # Empty unless the scope is `import`.
    import_kinds = models.JSONField(default=list)
    expires_at = models.DateTimeField()

    class Meta:
        ordering = ["-expires_at"]

    def __str__(self) -> str:
        return self.name

    def may_write(self, scope: str) -> bool:
        """An import token is kept to its few routes when it is authenticated."""
        return self.scope in (self.Scope.WRITE, self.Scope.IMPORT, scope)

    @property
    def scope_in_words(self) -> str:
        kinds = ", ".join(self.import_kinds)
        return f"Only imports of {kinds}" if kinds else self.get_scope_display()
