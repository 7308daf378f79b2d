"""`python -m tests.wrong_clock FILE ARGS` is `dmp ARGS`, its clock off by the seconds in FILE."""

import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

from django.utils import timezone

from dmp.config.cli import main

if __name__ == "__main__":
    offset = Path(sys.argv.pop(1))
    timezone.now = lambda: datetime.now(UTC) + timedelta(seconds=float(offset.read_text()))
    sys.exit(main())
