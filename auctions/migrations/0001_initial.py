import django.core.serializers.json
import django.db.models.deletion
import dmp.store.fields
import uuid
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):

    initial = True

    dependencies = [
        ('cases', '0001_initial'),
        ('market', '0001_initial'),
        ('members', '0001_initial'),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name='Auction',
            fields=[
                ('id', models.UUIDField(default=uuid.uuid4, primary_key=True, serialize=False)),
                ('lot', models.UUIDField(default=uuid.uuid4, help_text='Shared by every round for one portfolio.')),
                ('number', models.PositiveIntegerField()),
                ('round', models.PositiveIntegerField(default=1)),
                ('is_last_look', models.BooleanField(default=False)),
                ('title', models.CharField(max_length=200)),
                ('format', models.CharField(choices=[('two_way', 'Two-way auction'), ('hedge', 'Hedging auction'), ('single_unit', 'Single-unit auction'), ('bond', 'Bond auction'), ('sale', 'Request for quotes'), ('cash_market', 'Cash market request')], max_length=11)),
                ('state', models.CharField(choices=[('draft', 'Draft'), ('open', 'Open'), ('closed', 'Closed'), ('awarded', 'Awarded'), ('failed', 'Nothing sold'), ('rejected', 'Rejected'), ('cancelled', 'Cancelled')], default='draft', max_length=9)),
                ('cluster', models.CharField(blank=True, max_length=64)),
                ('currency', models.CharField(max_length=3)),
                ('units', models.PositiveIntegerField()),
                ('side', models.CharField(default='bid', max_length=3)),
                ('salt', models.CharField(max_length=64)),
                ('commitment', dmp.store.fields.DocumentField(default=dict, encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('max_spread', dmp.store.fields.ExactField(null=True)),
                ('distance', dmp.store.fields.ExactField(null=True)),
                ('risk_parameter', dmp.store.fields.ExactField(null=True)),
                ('hedge_minimum', models.PositiveIntegerField(null=True)),
                ('settlement_value', dmp.store.fields.ExactField()),
                ('mid', dmp.store.fields.ExactField()),
                ('portfolio_margin', dmp.store.fields.ExactField(help_text="In the fund's currency.")),
                ('residual_loss', dmp.store.fields.ExactField(null=True)),
                ('valuation_at', models.DateTimeField()),
                ('opened_at', models.DateTimeField(null=True)),
                ('closes_at', models.DateTimeField()),
                ('lapses_at', models.DateTimeField()),
                ('transfer_at', models.DateTimeField()),
                ('closing_rate', models.CharField(default='1', help_text="Its currency per unit of the fund's.", max_length=120)),
                ('chain_head', dmp.store.fields.DocumentField(default=dict, encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('outage', models.CharField(blank=True, max_length=200)),
                ('reason', models.TextField(blank=True)),
                ('calculation', models.ForeignKey(null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='cases.calculationrun')),
                ('portfolio', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='auctions', to='cases.casegroup')),
            ],
            options={
                'ordering': ['number'],
            },
        ),
        migrations.CreateModel(
            name='AuctionItem',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('quantity', models.BigIntegerField()),
                ('mark', dmp.store.fields.ExactField()),
                ('auction', models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='items', to='auctions.auction')),
                ('instrument', models.ForeignKey(db_index=False, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='market.instrument')),
            ],
        ),
        migrations.CreateModel(
            name='HedgeInstrument',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('lot_size', models.BigIntegerField(default=1)),
                ('cost', dmp.store.fields.ExactField(help_text="Of trading one lot, in the fund's currency.")),
                ('instrument', models.OneToOneField(on_delete=django.db.models.deletion.PROTECT, related_name='as_hedge', to='market.instrument')),
            ],
            options={
                'ordering': ['instrument__code'],
            },
        ),
        migrations.CreateModel(
            name='HedgePlan',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('cluster', models.CharField(blank=True, max_length=64)),
                ('lots', dmp.store.fields.DocumentField(encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('risk_before', dmp.store.fields.DocumentField(encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('risk_after', dmp.store.fields.DocumentField(default=dict, encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('executed_at', models.DateTimeField(null=True)),
                ('margin_before', dmp.store.fields.ExactField(null=True)),
                ('margin_after', dmp.store.fields.ExactField(null=True)),
                ('portfolio', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='hedges', to='cases.casegroup')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.AddField(
            model_name='auction',
            name='hedge',
            field=models.ForeignKey(null=True, on_delete=django.db.models.deletion.PROTECT, related_name='auctions', to='auctions.hedgeplan'),
        ),
        migrations.CreateModel(
            name='Invitation',
            fields=[
                ('id', models.UUIDField(default=uuid.uuid4, primary_key=True, serialize=False)),
                ('mandatory', models.BooleanField()),
                ('reason', models.CharField(max_length=300)),
                ('margin', dmp.store.fields.ExactField(default=0)),
                ('min_units', models.PositiveIntegerField(default=0)),
                ('taken_up', models.PositiveIntegerField(default=0)),
                ('opened_at', models.DateTimeField(null=True)),
                ('downloaded_at', models.DateTimeField(null=True)),
                ('auction', models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='invitations', to='auctions.auction')),
                ('firm', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='invitations', to='members.member')),
                ('via', models.ForeignKey(null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='members.member')),
            ],
            options={
                'ordering': ['firm__code'],
            },
        ),
        migrations.CreateModel(
            name='LiquiditySurvey',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('lots', models.BigIntegerField()),
                ('answered_on', models.DateField()),
                ('firm', models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='surveys', to='members.member')),
                ('hedge', models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='surveys', to='auctions.hedgeinstrument')),
            ],
        ),
        migrations.CreateModel(
            name='OptIn',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('agreement', models.CharField(max_length=200)),
                ('firm', models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='opt_ins', to='members.member')),
                ('group', models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='opt_ins', to='members.liquidationgroup')),
            ],
        ),
        migrations.CreateModel(
            name='Penalty',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('lot', models.UUIDField()),
                ('kind', models.CharField(choices=[('fine', 'Fine'), ('claim', 'Claim')], max_length=5)),
                ('amount', dmp.store.fields.ExactField(help_text="In the fund's currency.")),
                ('invoiced_at', models.DateTimeField()),
                ('paid_at', models.DateTimeField(null=True)),
                ('auction', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='auctions.auction')),
                ('firm', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='penalties', to='members.member')),
                ('portfolio', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='penalties', to='cases.casegroup')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='PendingBid',
            fields=[
                ('id', models.UUIDField(default=uuid.uuid4, primary_key=True, serialize=False)),
                ('request_id', models.CharField(max_length=64)),
                ('entered_at', models.DateTimeField()),
                ('channel', models.CharField(choices=[('browser', 'Browser'), ('api', 'API'), ('telephone', 'Telephone')], max_length=9)),
                ('replaces', models.PositiveIntegerField()),
                ('sealed', models.TextField()),
                ('decided', models.BooleanField(default=False)),
                ('approver', models.ForeignKey(null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to=settings.AUTH_USER_MODEL)),
                ('entered_by', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to=settings.AUTH_USER_MODEL)),
                ('invitation', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='pending_bids', to='auctions.invitation')),
            ],
            options={
                'ordering': ['entered_at'],
            },
        ),
        migrations.CreateModel(
            name='Question',
            fields=[
                ('id', models.UUIDField(default=uuid.uuid4, primary_key=True, serialize=False)),
                ('at', models.DateTimeField()),
                ('text', models.TextField()),
                ('answer', models.TextField(blank=True)),
                ('invitation', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='questions', to='auctions.invitation')),
            ],
            options={
                'ordering': ['at'],
            },
        ),
        migrations.CreateModel(
            name='Submission',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('request_id', models.CharField(max_length=64)),
                ('version', models.PositiveIntegerField()),
                ('received_at', models.DateTimeField()),
                ('channel', models.CharField(choices=[('browser', 'Browser'), ('api', 'API'), ('telephone', 'Telephone')], max_length=9)),
                ('withdrawn', models.BooleanField()),
                ('sealed', models.TextField()),
                ('commitment', models.CharField(max_length=64)),
                ('place', models.PositiveIntegerField()),
                ('link', models.CharField(max_length=64)),
                ('public_key', models.CharField(max_length=64)),
                ('signature', models.CharField(max_length=128)),
                ('auction', models.ForeignKey(db_index=False, on_delete=django.db.models.deletion.PROTECT, related_name='submissions', to='auctions.auction')),
                ('invitation', models.ForeignKey(db_index=False, on_delete=django.db.models.deletion.PROTECT, related_name='submissions', to='auctions.invitation')),
                ('user', models.ForeignKey(db_index=False, on_delete=django.db.models.deletion.PROTECT, related_name='+', to=settings.AUTH_USER_MODEL)),
            ],
            options={
                'ordering': ['received_at', 'place'],
            },
        ),
        migrations.CreateModel(
            name='BondSheet',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('cluster', models.CharField(max_length=64)),
                ('takes_gc_pooling', models.BooleanField(default=True)),
                ('member', models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='bond_sheet', to='members.member')),
            ],
            options={
                'unique_together': {('member', 'cluster')},
            },
        ),
        migrations.AddConstraint(
            model_name='auction',
            constraint=models.CheckConstraint(condition=models.Q(('lapses_at__gt', models.F('closes_at'))), name='bids_lapse_after_the_close'),
        ),
        migrations.AlterUniqueTogether(
            name='invitation',
            unique_together={('auction', 'firm')},
        ),
        migrations.AlterUniqueTogether(
            name='liquiditysurvey',
            unique_together={('firm', 'hedge')},
        ),
        migrations.AlterUniqueTogether(
            name='optin',
            unique_together={('firm', 'group')},
        ),
        migrations.AlterUniqueTogether(
            name='penalty',
            unique_together={('lot', 'firm')},
        ),
        migrations.AlterUniqueTogether(
            name='pendingbid',
            unique_together={('invitation', 'request_id')},
        ),
        migrations.AlterUniqueTogether(
            name='submission',
            unique_together={('auction', 'place'), ('invitation', 'request_id')},
        ),
    ]
