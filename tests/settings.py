import os
import tempfile

os.environ["DMP_DATA_DIR"] = tempfile.mkdtemp(prefix="dmp-tests-")

from dmp.config.settings import *  # noqa: F403
from dmp.config.settings import DATA_DIR, DATABASES, ON_SQLITE

if ON_SQLITE:
    # A file, so that threads and their locks behave as they do in the product.
    DATABASES["default"]["TEST"] = {"NAME": DATA_DIR / "test.sqlite3"}
REQUIRE_SECOND_FACTOR = False
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
# Otherwise every test client starts by listing all static files.
WHITENOISE_AUTOREFRESH = True
