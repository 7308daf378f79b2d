from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("drills", "0001_initial")]

    operations = [
        migrations.AddField("drill", "steps_built", models.PositiveIntegerField(default=0)),
    ]
