from django.db import migrations


def mark_members(apps, schema_editor):
    members = apps.get_model("members", "Member").objects
    for leaver in apps.get_model("waterfall", "Leaver").objects.exclude(flat_on=None):
        members.filter(pk=leaver.member_id).update(left_on=leaver.flat_on)


class Migration(migrations.Migration):
    dependencies = [("members", "0002_member_left_on"), ("waterfall", "0001_initial")]

    operations = [migrations.RunPython(mark_members, migrations.RunPython.noop)]
