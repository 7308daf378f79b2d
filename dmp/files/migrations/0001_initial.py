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
            name='Upload',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('kind', models.CharField(max_length=40)),
                ('name', models.CharField(max_length=255)),
                ('options', dmp.store.fields.DocumentField(default=dict, encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('uploaded_at', models.DateTimeField()),
                ('state', models.CharField(choices=[('working', 'Working'), ('refused', 'Refused'), ('previewed', 'Previewed'), ('awaiting_approval', 'Awaiting Approval'), ('saved', 'Saved')], default='working', max_length=20)),
                ('rows', models.PositiveIntegerField(default=0)),
                ('report', dmp.store.fields.DocumentField(default=dict, encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('book', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='uploads', to='books.book')),
                ('uploaded_by', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to=settings.AUTH_USER_MODEL)),
            ],
            options={
                'ordering': ['-pk'],
            },
        ),
        migrations.CreateModel(
            name='Content',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('data', models.BinaryField()),
                ('checksum', models.CharField(max_length=64)),
                ('upload', models.OneToOneField(on_delete=django.db.models.deletion.CASCADE, related_name='content', to='files.upload')),
            ],
        ),
    ]
