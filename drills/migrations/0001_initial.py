import django.core.serializers.json
import django.db.models.deletion
import dmp.store.fields
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):

    initial = True

    dependencies = [
        ('books', '0001_initial'),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name='Drill',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('plan', dmp.store.fields.DocumentField(encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('state', models.CharField(choices=[('building', 'Building'), ('running', 'Running'), ('finished', 'Finished'), ('stopped', 'Stopped')], default='building', max_length=8)),
                ('started_at', models.DateTimeField()),
                ('created_at', models.DateTimeField(auto_now_add=True)),
                ('hurried', models.BooleanField(default=False)),
                ('turn', models.PositiveIntegerField(default=0)),
                ('days_moved', dmp.store.fields.DocumentField(default=dict, encoder=django.core.serializers.json.DjangoJSONEncoder, help_text='By defaulter: the days of its market path applied so far.')),
                ('error', models.TextField(blank=True)),
                ('book', models.OneToOneField(on_delete=django.db.models.deletion.PROTECT, related_name='drill', to='books.book')),
                ('trainee', models.ForeignKey(null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to=settings.AUTH_USER_MODEL)),
            ],
            options={
                'ordering': ['-pk'],
            },
        ),
        migrations.CreateModel(
            name='Finding',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('text', models.TextField()),
                ('owner', models.CharField(max_length=200)),
                ('due_on', models.DateField()),
                ('drill', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='findings', to='drills.drill')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='Sweep',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('started_at', models.DateTimeField()),
                ('names', dmp.store.fields.DocumentField(encoder=django.core.serializers.json.DjangoJSONEncoder, help_text='Of its members, groups, factors, scenarios and layers.')),
                ('inputs', models.BinaryField()),
                ('findings', models.BinaryField(default=b'')),
                ('chunks', models.PositiveIntegerField()),
                ('chunks_done', dmp.store.fields.DocumentField(default=list, encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('cancelled', models.BooleanField(default=False)),
                ('book', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='sweeps', to='books.book')),
            ],
            options={
                'ordering': ['-pk'],
            },
        ),
        migrations.CreateModel(
            name='Shock',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('scenario', models.CharField(max_length=64)),
                ('factor', models.CharField(max_length=100)),
                ('move', models.FloatField()),
                ('book', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='shocks', to='books.book')),
            ],
            options={
                'unique_together': {('book', 'scenario', 'factor')},
            },
        ),
    ]
