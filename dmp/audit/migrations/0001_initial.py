import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):

    initial = True

    dependencies = [
        ('books', '0001_initial'),
    ]

    operations = [
        migrations.CreateModel(
            name='Event',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('case_number', models.BigIntegerField(null=True)),
                ('at', models.DateTimeField()),
                ('actor', models.CharField(max_length=64)),
                ('action', models.CharField(max_length=64)),
                ('text', models.TextField()),
                ('link', models.CharField(max_length=64)),
                ('book', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='events', to='books.book')),
            ],
            options={
                'ordering': ['-pk'],
                'indexes': [models.Index(fields=['book', 'case_number', 'id'], name='audit_event_book_id_0f6fa1_idx')],
            },
        ),
    ]
