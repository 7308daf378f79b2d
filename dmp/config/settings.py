"""With no configuration: SQLite, and everything in one process. See docs/operations.md."""

from datetime import timedelta
from ipaddress import ip_network
from pathlib import Path
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

import environ
from django.utils.functional import lazy

from dmp.config.redis_url import verifying
from dmp.config.sign_in_settings import sign_in_settings
from dmp.core import limits
from dmp.core.errors import Invalid
from dmp.store.keys import secret_key

env = environ.Env()


def _count(name: str, default: int) -> int:
    text = env.str(name, "") or str(default)
    if not text.isdecimal() or int(text) < 1:
        raise Invalid.at(name, "must be a whole number above 0")
    return int(text)


PACKAGE = Path(__file__).resolve().parent.parent
TEMPLATES_DIR = (
    PACKAGE / "templates" if (PACKAGE / "templates").is_dir() else PACKAGE.parent / "templates"
)
DATA_DIR = Path(env.str("DMP_DATA_DIR", "data")).resolve()
KEYS_FILE = DATA_DIR / "keys.json"

DEMO = env.bool("DMP_DEMO", False)
DEBUG = env.bool("DMP_DEBUG", False)
SITE_URL = env.str("DMP_URL", "http://127.0.0.1:8000").rstrip("/")
REDIS_URL = verifying(env.str("REDIS_URL", ""), env.str("DMP_REDIS_CA_FILE", ""))
WORKER_IN_SERVER = env.bool("DMP_WORKER_IN_SERVER", not REDIS_URL)
REQUIRE_SECOND_FACTOR = not DEMO
REQUESTS_PER_MINUTE = _count("DMP_REQUESTS_PER_MINUTE", 1200)
LONG_JOBS_AT_ONCE = _count("DMP_LONG_JOBS", 3)
# Only these may say, in X-Forwarded-For, whose request they pass on.
TRUSTED_PROXIES = env.str("DMP_PROXIES", "127.0.0.1,::1")
# Webhooks reach only public addresses, and these networks.
try:
    WEBHOOK_NETWORKS = [
        ip_network(each) for each in env.str("DMP_WEBHOOK_NETWORKS", "").replace(",", " ").split()
    ]
except ValueError:
    raise Invalid.at("DMP_WEBHOOK_NETWORKS", "must list networks such as 10.20.0.0/16") from None
WEBHOOK_CA_FILE = env.str("DMP_WEBHOOK_CA_FILE", "")
if WEBHOOK_CA_FILE and not Path(WEBHOOK_CA_FILE).is_file():
    raise Invalid.at("DMP_WEBHOOK_CA_FILE", "is not a file")
SECRET_KEY = lazy(secret_key, str)()

# Lowest first: an app imports only those before it.
OWN_APPS = [
    "dmp.users",
    "dmp.books",
    "dmp.web",
    "dmp.audit",
    "dmp.jobs",
    "dmp.approvals",
    "dmp.ledger",
    "dmp.rulebooks",
    "dmp.files",
    "dmp.members",
    "dmp.events",
    "dmp.notices",
    "dmp.market",
    "dmp.cases",
    "dmp.risk",
    "dmp.committees",
    "dmp.reports",
    "dmp.console",
    "collateral",
    "auctions",
    "waterfall",
    "drills",
]
INSTALLED_APPS = [
    "django.contrib.admin",
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.sessions",
    "django.contrib.messages",
    "django.contrib.staticfiles",
    "rest_framework",
    "drf_spectacular",
    "drf_spectacular_sidecar",
    "django_otp",
    "django_otp.plugins.otp_static",
    "django_otp.plugins.otp_totp",
    "axes",
    *OWN_APPS,
    "dmp.config",
]
MIDDLEWARE = [
    "django.middleware.security.SecurityMiddleware",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "csp.middleware.CSPMiddleware",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "dmp.web.probes.CommonExceptForProbes",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "dmp.console.second_factor.require_second_factor",
    "dmp.web.zones.own_zone",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "axes.middleware.AxesMiddleware",
]
ROOT_URLCONF = "dmp.config.urls"
TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [TEMPLATES_DIR],
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
            ]
        },
    }
]
STATIC_URL = "/static/"
WHITENOISE_USE_FINDERS = True
WHITENOISE_AUTOREFRESH = False
# Only for a book whose own zone has not been set.
TIME_ZONE = env.str("DMP_TIME_ZONE", "Europe/Berlin")
try:
    ZoneInfo(TIME_ZONE)
except (LookupError, ValueError, OSError):
    raise Invalid.at("DMP_TIME_ZONE", "must be a zone such as Europe/Berlin") from None
USE_I18N = False

DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
if url := env.str("DATABASE_URL", ""):
    _database = env.db_url_config(url)
else:
    _database = {"ENGINE": "django.db.backends.sqlite3", "NAME": DATA_DIR / "dmp.sqlite3"}
ON_SQLITE = "sqlite" in _database["ENGINE"]
# On PostgreSQL the pool keeps the connections.
_database["CONN_MAX_AGE"] = None if ON_SQLITE else 0
_database["ENGINE"] = "dmp.store.sqlite" if ON_SQLITE else "dmp.store.postgresql"
# On PostgreSQL our backend makes the check itself.
_database["CONN_HEALTH_CHECKS"] = ON_SQLITE
_database["OPTIONS"] = (
    {
        "transaction_mode": "IMMEDIATE",
        # A bid keeps its stamp while it waits, so it had better outwait the largest import.
        "timeout": 120,
        "init_command": "PRAGMA journal_mode=WAL;PRAGMA synchronous=FULL;PRAGMA cache_size=-16000",
    }
    if ON_SQLITE
    else {
        "pool": {"min_size": 1, "max_size": 32, "timeout": 10},
        "connect_timeout": 5,
        "prepare_threshold": 0,
    }
) | _database.get("OPTIONS", {})
DATABASES = {"default": _database}

CACHES = {
    "default": {"BACKEND": "django.core.cache.backends.locmem.LocMemCache"},
    # Files, so that the processes of one host share them.
    "figures": {
        "BACKEND": "django.core.cache.backends.filebased.FileBasedCache",
        "LOCATION": DATA_DIR / "figures",
    },
}
CHANNEL_LAYERS = {
    "default": {
        "BACKEND": "channels_redis.pubsub.RedisPubSubChannelLayer",
        "CONFIG": {"hosts": [{"address": REDIS_URL, "socket_connect_timeout": 2}]},
    }
    if REDIS_URL
    else {"BACKEND": "dmp.store.live.LocalLayer"}
}
CELERY_BROKER_URL = REDIS_URL or "memory://localhost/"
CELERY_BROKER_TRANSPORT_OPTIONS = (
    {"socket_connect_timeout": 2} if REDIS_URL else {"polling_interval": 0.02}
)
CELERY_BROKER_CONNECTION_RETRY_ON_STARTUP = True
CELERY_BROKER_CONNECTION_MAX_RETRIES = None
CELERY_WORKER_ENABLE_REMOTE_CONTROL = False
CELERY_WORKER_HIJACK_ROOT_LOGGER = False
CELERY_WORKER_PREFETCH_MULTIPLIER = 1 if REDIS_URL else 0

SENDS_MAIL = bool(env.str("EMAIL_URL", ""))
if SENDS_MAIL:
    vars().update(env.email_url("EMAIL_URL"))
EMAIL_TIMEOUT = 20
DEFAULT_FROM_EMAIL = env.str("DMP_MAIL_FROM", "default-management@ccp.example")

AUTH_USER_MODEL = "users.User"
LOGIN_URL = LOGOUT_REDIRECT_URL = "/sign-in/"
LOGIN_REDIRECT_URL = "/"
AUTHENTICATION_BACKENDS = [
    "axes.backends.AxesStandaloneBackend",
    "django.contrib.auth.backends.ModelBackend",
]
AUTH_PASSWORD_VALIDATORS = [
    {
        "NAME": "django.contrib.auth.password_validation.MinimumLengthValidator",
        "OPTIONS": {"min_length": 12},
    },
    {"NAME": "django.contrib.auth.password_validation.CommonPasswordValidator"},
]
SESSION_ENGINE = "dmp.users.sessions"
SESSION_COOKIE_AGE = 12 * 3600
AXES_FAILURE_LIMIT = 5
AXES_COOLOFF_TIME = timedelta(minutes=15)
AXES_LOCKOUT_PARAMETERS = [["username", "ip_address"]]
AXES_LOCKOUT_CALLABLE = "dmp.console.lock_out.locked_out"
AXES_WHITELIST_CALLABLE = "dmp.console.lock_out.is_exempt"
AXES_RESET_ON_SUCCESS = True
AXES_RESET_COOL_OFF_ON_FAILURE_DURING_LOCKOUT = False
AXES_DISABLE_ACCESS_LOG = True
AXES_ENABLE_ADMIN = False
AXES_VERBOSE = False
OTP_TOTP_ISSUER = "Default management"

# Declared for the type checker, which cannot see them being set.
USES_OIDC: bool
OIDC_OP_ISSUER: str
OIDC_RP_CLIENT_ID: str
OIDC_RP_CLIENT_SECRET: str
OIDC_RP_AUTH_METHOD: str
OIDC_RP_SIGN_ALGO: str
OIDC_TIMEOUT: int
OIDC_TRUSTED_EMAIL_DOMAINS: list[str]
STAFF_MAIL_DOMAINS: list[str]
vars().update(_sign_in := sign_in_settings(env.ENVIRON))
if _sign_in["USES_OIDC"]:
    AUTHENTICATION_BACKENDS.append("dmp.console.single_sign_on.KnownUsersOnly")

LOOPBACK = ["127.0.0.1", "localhost", "[::1]"]
ALLOWED_HOSTS = [urlsplit(SITE_URL).hostname or "", *LOOPBACK]
CSRF_TRUSTED_ORIGINS = [SITE_URL]
CSRF_FAILURE_VIEW = "dmp.console.errors.stale_form"
USES_HTTPS = SITE_URL.startswith("https://")
SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = SECURE_SSL_REDIRECT = USES_HTTPS
SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = USES_HTTPS
SECURE_HSTS_SECONDS = 365 * 86400 if USES_HTTPS else 0
SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https") if USES_HTTPS else None
SECURE_REDIRECT_EXEMPT = PROBE_ROUTES = ["^health/$", "^ready/$", "^api/v1/metrics/$"]
CONTENT_SECURITY_POLICY = {
    "DIRECTIVES": {
        "default-src": ["'self'"],
        "img-src": ["'self'", "data:"],
        "object-src": ["'none'"],
        "base-uri": ["'none'"],
        "form-action": ["'self'"],
        "frame-ancestors": ["'none'"],
    }
}
DATA_UPLOAD_MAX_MEMORY_SIZE = limits.JSON_BYTES
DATA_UPLOAD_MAX_NUMBER_FIELDS = limits.FORM_FIELDS

REST_FRAMEWORK = {
    "DEFAULT_AUTHENTICATION_CLASSES": [
        "dmp.users.tokens.TokenAuthentication",
        "rest_framework.authentication.SessionAuthentication",
    ],
    "DEFAULT_PERMISSION_CLASSES": ["rest_framework.permissions.IsAuthenticated"],
    "DEFAULT_RENDERER_CLASSES": ["rest_framework.renderers.JSONRenderer"],
    "DEFAULT_PARSER_CLASSES": [
        "dmp.web.parsers.ExactJsonParser",
        "rest_framework.parsers.MultiPartParser",
        "rest_framework.parsers.FormParser",
    ],
    "DEFAULT_SCHEMA_CLASS": "drf_spectacular.openapi.AutoSchema",
    "EXCEPTION_HANDLER": "dmp.web.api.handle_exception",
}
SPECTACULAR_SETTINGS = {
    "TITLE": "Default management",
    "VERSION": "1",
    "DESCRIPTION": "Every page is also a route here. Amounts are exact decimal strings.",
    "SERVE_INCLUDE_SCHEMA": False,
    "SWAGGER_UI_DIST": "SIDECAR",
    "SWAGGER_UI_FAVICON_HREF": "SIDECAR",
    "SWAGGER_UI_SETTINGS": {"docExpansion": "none", "validatorUrl": None},
}

# No DEBUG: at that level the libraries log headers and cookies.
LOG_LEVEL = env.str("DMP_LOG_LEVEL", "WARNING").upper().replace("DEBUG", "INFO")
if LOG_LEVEL not in ("INFO", "WARNING", "ERROR", "CRITICAL"):
    raise Invalid.at("DMP_LOG_LEVEL", "must be INFO, WARNING or ERROR")
LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"json": {"()": "dmp.config.logs.JsonLines"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "json"}},
    "root": {"handlers": ["stderr"], "level": LOG_LEVEL},
    "loggers": {"django": {"handlers": [], "level": "ERROR"}},
}
