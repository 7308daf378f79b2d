from importlib import import_module
from importlib.util import find_spec
from pkgutil import walk_packages

from django.apps import AppConfig
from django.conf import settings

# The modules of each app that are imported at start-up.
ROOMS = ("event_types", "services", "tasks", "imports", "hooks", "views", "api")


class Config(AppConfig):
    name = "dmp.config"

    def ready(self) -> None:
        """Importing an app's modules registers its proposals, jobs, hooks, doors and resources."""
        import_module("dmp.config.garbage").collect_as_usual()
        import_module("dmp.config.celery")
        for name in (f"{app}.{module}" for app in settings.OWN_APPS for module in ROOMS):
            if find_spec(name):
                for inner in walk_packages(
                    getattr(import_module(name), "__path__", []), f"{name}."
                ):
                    import_module(inner.name)
