import django.core.serializers.json
import django.db.models.deletion
import dmp.store.fields
from django.db import migrations, models


class Migration(migrations.Migration):

    initial = True

    dependencies = [
        ('books', '0001_initial'),
        ('market', '0001_initial'),
        ('members', '0001_initial'),
    ]

    operations = [
        migrations.CreateModel(
            name='Case',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('grounds', models.TextField()),
                ('regulator_notice', models.CharField(max_length=200)),
                ('effective_at', models.DateTimeField()),
                ('settled_on', models.DateField()),
                ('porting_ends_at', models.DateTimeField()),
                ('frozen_rules', dmp.store.fields.DocumentField(encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('last_posting', models.BigIntegerField(help_text='Where the ledger stood at the declaration.')),
                ('book', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='cases', to='books.book')),
                ('member', models.OneToOneField(on_delete=django.db.models.deletion.PROTECT, related_name='default_case', to='members.member')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='CalculationRun',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('kind', models.CharField(max_length=20)),
                ('title', models.CharField(max_length=200)),
                ('at', models.DateTimeField()),
                ('input', dmp.store.fields.DocumentField(encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('result', dmp.store.fields.DocumentField(encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('case', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='calculations', to='cases.case')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='CaseAccount',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('status', models.CharField(choices=[('awaiting', 'Awaiting porting'), ('ported', 'Ported'), ('liquidating', 'To be liquidated')], max_length=11)),
                ('accepted_at', models.DateTimeField(null=True)),
                ('cover', dmp.store.fields.ExactField(default=0)),
                ('loss', dmp.store.fields.ExactField(null=True)),
                ('surplus', dmp.store.fields.ExactField(default=0)),
                ('returned', dmp.store.fields.ExactField(default=0)),
                ('account', models.OneToOneField(on_delete=django.db.models.deletion.PROTECT, related_name='in_default', to='members.account')),
                ('case', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='accounts', to='cases.case')),
                ('ported_to', models.ForeignKey(null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='members.account')),
                ('replacement', models.ForeignKey(null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='members.member')),
            ],
            options={
                'ordering': ['account__label'],
            },
        ),
        migrations.CreateModel(
            name='CaseGroup',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('closed_at', models.DateTimeField(null=True)),
                ('market_losses', dmp.store.fields.DocumentField(default=dict, encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('case', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='groups', to='cases.case')),
                ('group', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='members.liquidationgroup')),
            ],
            options={
                'ordering': ['group__code'],
                'unique_together': {('case', 'group')},
            },
        ),
        migrations.CreateModel(
            name='CashFlow',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('cause', models.CharField(max_length=400)),
                ('currency', models.CharField(max_length=3)),
                ('minor', models.BigIntegerField(help_text='What the CCP receives.')),
                ('rate', models.CharField(help_text="An exact fraction, into the fund's currency.", max_length=120)),
                ('portfolio', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='cash_flows', to='cases.casegroup')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='FrozenMargin',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('cluster', models.CharField(blank=True, max_length=64)),
                ('amount', dmp.store.fields.ExactField()),
                ('account', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='members.account')),
                ('case', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='margins', to='cases.case')),
                ('group', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='members.liquidationgroup')),
            ],
            options={
                'abstract': False,
            },
        ),
        migrations.CreateModel(
            name='Trade',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('kind', models.CharField(choices=[('auction', 'Auction'), ('hedge', 'Hedge'), ('sale', 'Independent sale'), ('take_up', 'Take-up'), ('repo', 'Repo replacement'), ('cash_market', 'Cash Market'), ('tear_up', 'Tear-up'), ('allocation', 'Allocation'), ('cash_settlement', 'Cash Settlement'), ('expense', 'Expense')], max_length=15)),
                ('cluster', models.CharField(blank=True, max_length=64)),
                ('reference', models.CharField(max_length=300)),
                ('at', models.DateTimeField()),
                ('currency', models.CharField(max_length=3)),
                ('minor', models.BigIntegerField(help_text='What the CCP receives.')),
                ('counterparty', models.ForeignKey(null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='members.account')),
                ('portfolio', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='trades', to='cases.casegroup')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='PositionTransfer',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('quantity', models.BigIntegerField()),
                ('mark', dmp.store.fields.ExactField(null=True)),
                ('instrument', models.ForeignKey(db_index=False, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='market.instrument')),
                ('source', models.ForeignKey(db_index=False, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='members.account')),
                ('target', models.ForeignKey(db_index=False, null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='members.account')),
                ('trade', models.ForeignKey(null=True, on_delete=django.db.models.deletion.PROTECT, related_name='legs', to='cases.trade')),
            ],
        ),
        migrations.CreateModel(
            name='Position',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('quantity', models.BigIntegerField()),
                ('settled_value', dmp.store.fields.ExactField(null=True)),
                ('account', models.ForeignKey(db_index=False, on_delete=django.db.models.deletion.PROTECT, related_name='positions', to='members.account')),
                ('instrument', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='positions', to='market.instrument')),
            ],
            options={
                'unique_together': {('account', 'instrument')},
            },
        ),
    ]
