#!/usr/bin/env python
import os
import sys

from django.conf import settings
from django.core.management import execute_from_command_line

if __name__ == "__main__":
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "dmp.config.settings")
    settings.DATA_DIR.mkdir(parents=True, exist_ok=True, mode=0o700)
    execute_from_command_line(sys.argv)
