"""Builds test data once through the product, and gives later tests a copy of its rows."""

from django.apps import apps

# Migrating fills these.
MIGRATED = ("auth.Permission", "contenttypes.ContentType")


class Snapshot:
    def __init__(self, build):
        self.build, self.tables = build, None

    def lay(self):
        if self.tables is None:
            self.build()
            models = apps.get_models(include_auto_created=True)
            self.tables = {
                model: list(model._base_manager.order_by("pk"))
                for model in models
                if model._meta.label not in MIGRATED and not model._meta.proxy
            }
            return
        for model, rows in self.tables.items():
            model._base_manager.bulk_create(rows)
