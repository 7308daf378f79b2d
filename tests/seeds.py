"""Fills a test server's database: `python -m tests.seeds NAME`. Prints a token for each user."""

import json
import os
import sys
from importlib import import_module
from pkgutil import resolve_name

from dmp.core.stack import with_room

if __name__ == "__main__":
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "dmp.config.settings")
    with_room(import_module("dmp.config.commands").migrate)
    world = import_module("tests.world")
    hashers = import_module("django.contrib.auth.hashers")
    # A user's hash is made stronger at its first sign-in.
    hashers.PBKDF2PasswordHasher.iterations = 1
    with_room(resolve_name(sys.argv[1]), *sys.argv[2:])
    users = world.User.objects.filter(is_simulated=False)
    print(json.dumps({user.username: world.token_for(user.username) for user in users}))
