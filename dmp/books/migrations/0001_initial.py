import dmp.store.fields
from django.db import migrations, models


class Migration(migrations.Migration):

    initial = True

    dependencies = [
    ]

    operations = [
        migrations.CreateModel(
            name='Book',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('slug', models.SlugField(unique=True)),
                ('title', models.CharField(max_length=200)),
                ('currency', models.CharField(default='EUR', max_length=3, validators=[dmp.store.fields.validate_currency])),
                ('process_rulebook', models.CharField(default='eurex', max_length=20)),
                ('collateral_rulebook', models.CharField(default='eurex', max_length=20)),
                ('clock_set_at', models.DateTimeField(editable=False, null=True)),
                ('clock_reading', models.DateTimeField(editable=False, null=True)),
                ('clock_speed', models.PositiveIntegerField(default=1, editable=False)),
            ],
            options={
                'ordering': ['pk'],
                'constraints': [models.CheckConstraint(condition=models.Q(models.Q(('slug', 'live'), _negated=True), models.Q(('clock_reading', None), ('clock_speed', 1)), _connector='OR'), name='live_book_keeps_real_time')],
            },
        ),
    ]
