import django.core.serializers.json
import django.db.models.deletion
import dmp.store.fields
from django.db import migrations, models


class Migration(migrations.Migration):

    initial = True

    dependencies = [
        ('books', '0001_initial'),
        ('members', '0001_initial'),
    ]

    operations = [
        migrations.CreateModel(
            name='Instrument',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('split', models.CharField(blank=True, max_length=64)),
                ('cluster', models.CharField(blank=True, help_text="Its sub-group or cluster. A currency's code sends it with that currency's swaps.", max_length=64)),
                ('currency', models.CharField(max_length=3, validators=[dmp.store.fields.validate_currency])),
                ('multiplier', dmp.store.fields.ExactField(default=1, help_text='What one point of price is worth per contract.')),
                ('margining', models.CharField(choices=[('futures', 'Futures style: traded at variation margin'), ('settled', 'Value settled daily, traded at full value'), ('premium', 'Paid for when traded')], default='futures', max_length=7)),
                ('code', models.CharField(max_length=140)),
                ('type', models.CharField(choices=[('future', 'Future'), ('option', 'Option'), ('swap', 'Swap'), ('ndf', 'Ndf'), ('bond', 'Bond'), ('repo', 'Repo'), ('equity', 'Equity')], max_length=6)),
                ('product', models.CharField(blank=True, help_text="A product's code, or an ISIN.", max_length=64)),
                ('terms', dmp.store.fields.DocumentField(default=dict, encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('book', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='instruments', to='books.book')),
                ('group', models.ForeignKey(null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='members.liquidationgroup')),
            ],
            options={
                'unique_together': {('book', 'code')},
            },
        ),
        migrations.CreateModel(
            name='FactorLevel',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('factor', models.CharField(max_length=100)),
                ('date', models.DateField()),
                ('level', models.FloatField()),
                ('book', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='factor_levels', to='books.book')),
            ],
            options={
                'unique_together': {('book', 'factor', 'date')},
            },
        ),
        migrations.CreateModel(
            name='FxRate',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('currency', models.CharField(max_length=3)),
                ('date', models.DateField()),
                ('rate', dmp.store.fields.ExactField(help_text='Units per 1 EUR.')),
                ('book', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='fx_rates', to='books.book')),
            ],
            options={
                'unique_together': {('book', 'currency', 'date')},
            },
        ),
        migrations.CreateModel(
            name='Price',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('date', models.DateField()),
                ('value', dmp.store.fields.ExactField()),
                ('instrument', models.ForeignKey(db_index=False, on_delete=django.db.models.deletion.CASCADE, related_name='prices', to='market.instrument')),
            ],
            options={
                'unique_together': {('instrument', 'date')},
            },
        ),
        migrations.CreateModel(
            name='Product',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('split', models.CharField(blank=True, max_length=64)),
                ('cluster', models.CharField(blank=True, help_text="Its sub-group or cluster. A currency's code sends it with that currency's swaps.", max_length=64)),
                ('currency', models.CharField(max_length=3, validators=[dmp.store.fields.validate_currency])),
                ('multiplier', dmp.store.fields.ExactField(default=1, help_text='What one point of price is worth per contract.')),
                ('margining', models.CharField(choices=[('futures', 'Futures style: traded at variation margin'), ('settled', 'Value settled daily, traded at full value'), ('premium', 'Paid for when traded')], default='futures', max_length=7)),
                ('code', models.CharField(max_length=64)),
                ('name', models.CharField(blank=True, max_length=200)),
                ('book', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='products', to='books.book')),
                ('group', models.ForeignKey(null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='members.liquidationgroup')),
            ],
            options={
                'ordering': ['code'],
                'unique_together': {('book', 'code')},
            },
        ),
    ]
