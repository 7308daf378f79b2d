import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):

    initial = True

    dependencies = [
        ('books', '0001_initial'),
    ]

    operations = [
        migrations.CreateModel(
            name='RulebookVersion',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('section', models.CharField(max_length=20)),
                ('rulebook', models.CharField(max_length=20)),
                ('version', models.PositiveIntegerField()),
                ('text', models.TextField()),
                ('approved_at', models.DateTimeField()),
                ('book', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='rulebook_versions', to='books.book')),
            ],
            options={
                'ordering': ['-version'],
                'unique_together': {('book', 'section', 'rulebook', 'version')},
            },
        ),
    ]
