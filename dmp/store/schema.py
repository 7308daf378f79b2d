"""Gives an empty database today's tables at once. Playing every migration takes far longer."""

from django.apps import apps
from django.core.management.sql import emit_post_migrate_signal
from django.db import connection
from django.db.migrations.executor import MigrationExecutor

from dmp.store.triggers import AppendOnly


def create_tables() -> None:
    """All or nothing. Migrations that change rows are skipped, as there are none to change."""
    executor = MigrationExecutor(connection)
    plan = executor.migration_plan(executor.loader.graph.leaf_nodes())
    with connection.schema_editor() as editor:
        editor.create_model(executor.recorder.Migration)
        for model in apps.get_models():
            if model._meta.can_migrate(connection):
                editor.create_model(model)
        for migration, _ in plan:
            for operation in migration.operations:
                if isinstance(operation, AppendOnly):
                    operation.create(editor)
        applied = executor.recorder.Migration
        applied.objects.bulk_create(applied(app=m.app_label, name=m.name) for m, _ in plan)
    emit_post_migrate_signal(verbosity=0, interactive=False, db=connection.alias)
