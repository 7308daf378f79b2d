"""The address at which the server last ran, for commands that print a link."""

import os
from contextlib import suppress
from pathlib import Path

from django.conf import settings


def _note() -> Path:
    return Path(settings.DATA_DIR) / "address"


def remember() -> None:
    """A data folder may be read-only."""
    with suppress(OSError):
        _note().write_text(settings.SITE_URL)


def site_url() -> str:
    """Without DMP_URL, only the server knows which port it was given."""
    if "DMP_URL" not in os.environ:
        with suppress(OSError):
            return _note().read_text().strip() or settings.SITE_URL
    return settings.SITE_URL
