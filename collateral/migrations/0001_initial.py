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
            name='Holding',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('purpose', models.CharField(choices=[('margin', 'margin'), ('clearing_fund', 'clearing_fund'), ('ccp_collateral', 'ccp_collateral'), ('interoperability', 'interoperability')], default='margin', max_length=16)),
                ('asset', models.CharField(help_text='An ISIN, or for cash its currency.', max_length=12)),
                ('quantity', dmp.store.fields.ExactField(help_text='A nominal, or an amount of cash.')),
                ('account', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='collateral', to='members.account')),
            ],
            options={
                'ordering': ['account__label', 'purpose', 'asset'],
            },
        ),
        migrations.CreateModel(
            name='CollateralSale',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('at', models.DateTimeField()),
                ('quantity', dmp.store.fields.ExactField()),
                ('proceeds', dmp.store.fields.ExactField(help_text="In the fund's currency, at the day's rate.")),
                ('market_value', dmp.store.fields.ExactField(null=True)),
                ('haircut_value', dmp.store.fields.ExactField(null=True)),
                ('reference', models.CharField(max_length=300)),
                ('holding', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='sales', to='collateral.holding')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='Issuer',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('fitch', models.CharField(blank=True, choices=[('AAA', 'AAA'), ('AA+', 'AA+'), ('AA', 'AA'), ('AA-', 'AA-'), ('A+', 'A+'), ('A', 'A'), ('A-', 'A-'), ('BBB+', 'BBB+'), ('BBB', 'BBB'), ('BBB-', 'BBB-'), ('BB+', 'BB+'), ('BB', 'BB'), ('BB-', 'BB-'), ('B+', 'B+'), ('B', 'B'), ('B-', 'B-'), ('CCC+', 'CCC+'), ('CCC', 'CCC'), ('CCC-', 'CCC-'), ('CC', 'CC'), ('C', 'C'), ('D', 'D'), ('AA1', 'AA1'), ('AA2', 'AA2'), ('AA3', 'AA3'), ('A1', 'A1'), ('A2', 'A2'), ('A3', 'A3'), ('BAA1', 'BAA1'), ('BAA2', 'BAA2'), ('BAA3', 'BAA3'), ('BA1', 'BA1'), ('BA2', 'BA2'), ('BA3', 'BA3'), ('B1', 'B1'), ('B2', 'B2'), ('B3', 'B3'), ('CAA1', 'CAA1'), ('CAA2', 'CAA2'), ('CAA3', 'CAA3'), ('CA', 'CA'), ('RD', 'RD'), ('SD', 'SD')], max_length=4)),
                ('moodys', models.CharField(blank=True, choices=[('AAA', 'AAA'), ('AA+', 'AA+'), ('AA', 'AA'), ('AA-', 'AA-'), ('A+', 'A+'), ('A', 'A'), ('A-', 'A-'), ('BBB+', 'BBB+'), ('BBB', 'BBB'), ('BBB-', 'BBB-'), ('BB+', 'BB+'), ('BB', 'BB'), ('BB-', 'BB-'), ('B+', 'B+'), ('B', 'B'), ('B-', 'B-'), ('CCC+', 'CCC+'), ('CCC', 'CCC'), ('CCC-', 'CCC-'), ('CC', 'CC'), ('C', 'C'), ('D', 'D'), ('AA1', 'AA1'), ('AA2', 'AA2'), ('AA3', 'AA3'), ('A1', 'A1'), ('A2', 'A2'), ('A3', 'A3'), ('BAA1', 'BAA1'), ('BAA2', 'BAA2'), ('BAA3', 'BAA3'), ('BA1', 'BA1'), ('BA2', 'BA2'), ('BA3', 'BA3'), ('B1', 'B1'), ('B2', 'B2'), ('B3', 'B3'), ('CAA1', 'CAA1'), ('CAA2', 'CAA2'), ('CAA3', 'CAA3'), ('CA', 'CA'), ('RD', 'RD'), ('SD', 'SD')], max_length=4)),
                ('sp', models.CharField(blank=True, choices=[('AAA', 'AAA'), ('AA+', 'AA+'), ('AA', 'AA'), ('AA-', 'AA-'), ('A+', 'A+'), ('A', 'A'), ('A-', 'A-'), ('BBB+', 'BBB+'), ('BBB', 'BBB'), ('BBB-', 'BBB-'), ('BB+', 'BB+'), ('BB', 'BB'), ('BB-', 'BB-'), ('B+', 'B+'), ('B', 'B'), ('B-', 'B-'), ('CCC+', 'CCC+'), ('CCC', 'CCC'), ('CCC-', 'CCC-'), ('CC', 'CC'), ('C', 'C'), ('D', 'D'), ('AA1', 'AA1'), ('AA2', 'AA2'), ('AA3', 'AA3'), ('A1', 'A1'), ('A2', 'A2'), ('A3', 'A3'), ('BAA1', 'BAA1'), ('BAA2', 'BAA2'), ('BAA3', 'BAA3'), ('BA1', 'BA1'), ('BA2', 'BA2'), ('BA3', 'BA3'), ('B1', 'B1'), ('B2', 'B2'), ('B3', 'B3'), ('CAA1', 'CAA1'), ('CAA2', 'CAA2'), ('CAA3', 'CAA3'), ('CA', 'CA'), ('RD', 'RD'), ('SD', 'SD')], max_length=4)),
                ('name', models.CharField(max_length=200)),
                ('issuer_group', models.CharField(choices=[('IG1', 'IG1'), ('IG2', 'IG2'), ('IG3', 'IG3'), ('IG4', 'IG4'), ('IG5', 'IG5'), ('IG6', 'IG6'), ('IG7', 'IG7'), ('IG8', 'IG8'), ('IG9', 'IG9'), ('IG10', 'IG10'), ('IG11', 'IG11')], default='IG2', max_length=4)),
                ('country', models.CharField(blank=True, max_length=2)),
                ('fitch_short', models.CharField(blank=True, choices=[('F1+', 'F1+'), ('A-1+', 'A-1+'), ('F1', 'F1'), ('A-1', 'A-1'), ('P-1', 'P-1'), ('F2', 'F2'), ('A-2', 'A-2'), ('P-2', 'P-2'), ('F3', 'F3'), ('A-3', 'A-3'), ('P-3', 'P-3'), ('B', 'B'), ('NP', 'NP'), ('C', 'C'), ('D', 'D'), ('RD', 'RD'), ('SD', 'SD')], max_length=4)),
                ('moodys_short', models.CharField(blank=True, choices=[('F1+', 'F1+'), ('A-1+', 'A-1+'), ('F1', 'F1'), ('A-1', 'A-1'), ('P-1', 'P-1'), ('F2', 'F2'), ('A-2', 'A-2'), ('P-2', 'P-2'), ('F3', 'F3'), ('A-3', 'A-3'), ('P-3', 'P-3'), ('B', 'B'), ('NP', 'NP'), ('C', 'C'), ('D', 'D'), ('RD', 'RD'), ('SD', 'SD')], max_length=4)),
                ('sp_short', models.CharField(blank=True, choices=[('F1+', 'F1+'), ('A-1+', 'A-1+'), ('F1', 'F1'), ('A-1', 'A-1'), ('P-1', 'P-1'), ('F2', 'F2'), ('A-2', 'A-2'), ('P-2', 'P-2'), ('F3', 'F3'), ('A-3', 'A-3'), ('P-3', 'P-3'), ('B', 'B'), ('NP', 'NP'), ('C', 'C'), ('D', 'D'), ('RD', 'RD'), ('SD', 'SD')], max_length=4)),
                ('cds', dmp.store.fields.ExactField(blank=True, null=True, verbose_name='5-year CDS, in basis points')),
                ('book', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='issuers', to='books.book')),
            ],
            options={
                'ordering': ['name'],
                'unique_together': {('book', 'name')},
            },
        ),
        migrations.CreateModel(
            name='Security',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('isin', models.CharField(max_length=12, verbose_name='ISIN')),
                ('currency', models.CharField(max_length=3, validators=[dmp.store.fields.validate_currency])),
                ('maturity', models.DateField()),
                ('coupon', dmp.store.fields.ExactField(help_text='In percent. For a floater, its current rate.')),
                ('coupon_type', models.CharField(choices=[('fixed', 'fixed'), ('zero', 'zero'), ('floating', 'floating'), ('reverse_floating', 'reverse_floating')], default='fixed', max_length=16)),
                ('frequency', models.PositiveSmallIntegerField(default=1)),
                ('day_count', models.CharField(choices=[('ACT/ACT', 'ACT/ACT'), ('30/360', '30/360'), ('30E/360', '30E/360'), ('ACT/360', 'ACT/360'), ('ACT/365', 'ACT/365')], default='ACT/ACT', max_length=7)),
                ('ex_dividend_days', models.PositiveSmallIntegerField(default=0)),
                ('first_accrual', models.DateField(blank=True, null=True)),
                ('first_coupon', models.DateField(blank=True, null=True)),
                ('next_reset', models.DateField(blank=True, null=True)),
                ('bond_class', models.CharField(blank=True, max_length=64)),
                ('issue_amount', dmp.store.fields.ExactField(blank=True, null=True)),
                ('features', dmp.store.fields.DocumentField(blank=True, default=list, encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('ecb_eligible', models.BooleanField(blank=True, null=True)),
                ('eurex_admissible', models.BooleanField(blank=True, null=True)),
                ('internal_assessment', models.BooleanField(blank=True, null=True)),
                ('revoked', models.BooleanField(default=False, help_text='Staff may revoke a bond, as when its CDS is high.')),
                ('liquidity_class', models.CharField(blank=True, max_length=3)),
                ('regulated_market', models.BooleanField(blank=True, null=True)),
                ('bid_quotes', models.PositiveIntegerField(blank=True, null=True)),
                ('daily_volume', dmp.store.fields.ExactField(blank=True, null=True)),
                ('book', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='securities', to='books.book')),
                ('issuer', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='collateral.issuer')),
            ],
            options={
                'verbose_name_plural': 'securities',
                'ordering': ['isin'],
                'unique_together': {('book', 'isin')},
            },
        ),
        migrations.AddField(
            model_name='holding',
            name='security',
            field=models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='holdings', to='collateral.security'),
        ),
        migrations.CreateModel(
            name='Valuation',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('date', models.DateField()),
                ('rulebook', models.CharField(max_length=20)),
                ('total', dmp.store.fields.ExactField()),
                ('holdings', dmp.store.fields.DocumentField(encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('breaches', dmp.store.fields.DocumentField(encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('missing', dmp.store.fields.DocumentField(encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('book', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='valuations', to='books.book')),
                ('member', models.ForeignKey(null=True, on_delete=django.db.models.deletion.PROTECT, related_name='valuations', to='members.member')),
            ],
            options={
                'ordering': ['-date', 'member__code'],
            },
        ),
        migrations.CreateModel(
            name='Country',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('fitch', models.CharField(blank=True, choices=[('AAA', 'AAA'), ('AA+', 'AA+'), ('AA', 'AA'), ('AA-', 'AA-'), ('A+', 'A+'), ('A', 'A'), ('A-', 'A-'), ('BBB+', 'BBB+'), ('BBB', 'BBB'), ('BBB-', 'BBB-'), ('BB+', 'BB+'), ('BB', 'BB'), ('BB-', 'BB-'), ('B+', 'B+'), ('B', 'B'), ('B-', 'B-'), ('CCC+', 'CCC+'), ('CCC', 'CCC'), ('CCC-', 'CCC-'), ('CC', 'CC'), ('C', 'C'), ('D', 'D'), ('AA1', 'AA1'), ('AA2', 'AA2'), ('AA3', 'AA3'), ('A1', 'A1'), ('A2', 'A2'), ('A3', 'A3'), ('BAA1', 'BAA1'), ('BAA2', 'BAA2'), ('BAA3', 'BAA3'), ('BA1', 'BA1'), ('BA2', 'BA2'), ('BA3', 'BA3'), ('B1', 'B1'), ('B2', 'B2'), ('B3', 'B3'), ('CAA1', 'CAA1'), ('CAA2', 'CAA2'), ('CAA3', 'CAA3'), ('CA', 'CA'), ('RD', 'RD'), ('SD', 'SD')], max_length=4)),
                ('moodys', models.CharField(blank=True, choices=[('AAA', 'AAA'), ('AA+', 'AA+'), ('AA', 'AA'), ('AA-', 'AA-'), ('A+', 'A+'), ('A', 'A'), ('A-', 'A-'), ('BBB+', 'BBB+'), ('BBB', 'BBB'), ('BBB-', 'BBB-'), ('BB+', 'BB+'), ('BB', 'BB'), ('BB-', 'BB-'), ('B+', 'B+'), ('B', 'B'), ('B-', 'B-'), ('CCC+', 'CCC+'), ('CCC', 'CCC'), ('CCC-', 'CCC-'), ('CC', 'CC'), ('C', 'C'), ('D', 'D'), ('AA1', 'AA1'), ('AA2', 'AA2'), ('AA3', 'AA3'), ('A1', 'A1'), ('A2', 'A2'), ('A3', 'A3'), ('BAA1', 'BAA1'), ('BAA2', 'BAA2'), ('BAA3', 'BAA3'), ('BA1', 'BA1'), ('BA2', 'BA2'), ('BA3', 'BA3'), ('B1', 'B1'), ('B2', 'B2'), ('B3', 'B3'), ('CAA1', 'CAA1'), ('CAA2', 'CAA2'), ('CAA3', 'CAA3'), ('CA', 'CA'), ('RD', 'RD'), ('SD', 'SD')], max_length=4)),
                ('sp', models.CharField(blank=True, choices=[('AAA', 'AAA'), ('AA+', 'AA+'), ('AA', 'AA'), ('AA-', 'AA-'), ('A+', 'A+'), ('A', 'A'), ('A-', 'A-'), ('BBB+', 'BBB+'), ('BBB', 'BBB'), ('BBB-', 'BBB-'), ('BB+', 'BB+'), ('BB', 'BB'), ('BB-', 'BB-'), ('B+', 'B+'), ('B', 'B'), ('B-', 'B-'), ('CCC+', 'CCC+'), ('CCC', 'CCC'), ('CCC-', 'CCC-'), ('CC', 'CC'), ('C', 'C'), ('D', 'D'), ('AA1', 'AA1'), ('AA2', 'AA2'), ('AA3', 'AA3'), ('A1', 'A1'), ('A2', 'A2'), ('A3', 'A3'), ('BAA1', 'BAA1'), ('BAA2', 'BAA2'), ('BAA3', 'BAA3'), ('BA1', 'BA1'), ('BA2', 'BA2'), ('BA3', 'BA3'), ('B1', 'B1'), ('B2', 'B2'), ('B3', 'B3'), ('CAA1', 'CAA1'), ('CAA2', 'CAA2'), ('CAA3', 'CAA3'), ('CA', 'CA'), ('RD', 'RD'), ('SD', 'SD')], max_length=4)),
                ('code', models.CharField(max_length=2)),
                ('book', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='countries', to='books.book')),
            ],
            options={
                'verbose_name_plural': 'countries',
                'unique_together': {('book', 'code')},
            },
        ),
        migrations.CreateModel(
            name='CloseLink',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('is_own', models.BooleanField(default=False, verbose_name='the issuer is the member itself')),
                ('member', models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='close_links', to='members.member')),
                ('issuer', models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='+', to='collateral.issuer')),
            ],
            options={
                'unique_together': {('member', 'issuer')},
            },
        ),
        migrations.AlterUniqueTogether(
            name='holding',
            unique_together={('account', 'purpose', 'asset')},
        ),
        migrations.CreateModel(
            name='SecurityPrice',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('date', models.DateField()),
                ('market', dmp.store.fields.ExactField(null=True)),
                ('model', dmp.store.fields.ExactField(null=True)),
                ('security', models.ForeignKey(db_index=False, on_delete=django.db.models.deletion.CASCADE, related_name='prices', to='collateral.security')),
            ],
            options={
                'unique_together': {('security', 'date')},
            },
        ),
    ]
