from django.db import migrations, models


def mark_waiting(apps, schema_editor):
    waiting = apps.get_model('approvals', 'Approval').objects.filter(state='pending')
    waiting.update(in_earlier_words=True)


class Migration(migrations.Migration):

    dependencies = [
        ('approvals', '0001_initial'),
    ]

    operations = [
        migrations.AddField(
            model_name='approval',
            name='in_earlier_words',
            field=models.BooleanField(db_default=False, default=False),
        ),
        migrations.RunPython(mark_waiting, migrations.RunPython.noop),
    ]
