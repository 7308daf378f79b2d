import django.core.validators
import django.db.models.deletion
import dmp.members.models.firms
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
            name='LiquidationGroup',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('code', models.CharField(max_length=64)),
                ('name', models.CharField(max_length=200)),
                ('holding_days', models.PositiveIntegerField(validators=[django.core.validators.MinValueValidator(1), django.core.validators.MaxValueValidator(60)])),
                ('takes', models.CharField(blank=True, choices=[('swap', 'Swaps'), ('ndf', 'Non-deliverable forwards'), ('bond', 'Bonds and repos'), ('equity', 'Cash market trades')], help_text='Trades of this kind are sorted here. Listed contracts follow their product.', max_length=6)),
                ('book', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='groups', to='books.book')),
            ],
            options={
                'ordering': ['code'],
                'unique_together': {('book', 'code')},
            },
        ),
        migrations.CreateModel(
            name='Member',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('code', models.CharField(max_length=64, validators=[django.core.validators.RegexValidator('[/\\n]', 'A code cannot hold a slash.', inverse_match=True)])),
                ('name', models.CharField(max_length=200)),
                ('lei', models.CharField(blank=True, max_length=20, validators=[dmp.members.models.firms.validate_lei], verbose_name='LEI')),
                ('type', models.CharField(choices=[('general', 'General clearing member'), ('individual', 'Individual clearing member'), ('direct', 'ISA Direct member'), ('client', 'Client'), ('agent', 'Agent that does not clear')], default='general', max_length=10)),
                ('corporate_group', models.CharField(blank=True, max_length=200)),
                ('bids_need_approval', models.BooleanField(default=False, editable=False)),
                ('contacts_confirmed_on', models.DateField(blank=True, editable=False, null=True)),
                ('suspended_at', models.DateTimeField(blank=True, editable=False, null=True)),
                ('book', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='members', to='books.book')),
            ],
            options={
                'ordering': ['code'],
                'unique_together': {('book', 'code')},
            },
        ),
        migrations.CreateModel(
            name='Contribution',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('amount', dmp.store.fields.ExactField(help_text='As paid in, before any use in a default.')),
                ('member', models.OneToOneField(on_delete=django.db.models.deletion.PROTECT, related_name='contribution', to='members.member')),
            ],
            options={
                'abstract': False,
            },
        ),
        migrations.CreateModel(
            name='Appointment',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('kind', models.CharField(choices=[('client', 'Client with permission to bid'), ('direct_client', 'Direct client with its own participation agreement'), ('selected_participant', 'Selected auction participant'), ('bidding_agent', 'Bidding agent'), ('clearing_agent', 'Clearing agent')], max_length=20)),
                ('form_reference', models.CharField(help_text='Where the signed form is filed.', max_length=200)),
                ('signed_on', models.DateField()),
                ('group', models.ForeignKey(blank=True, help_text='Empty for every group.', null=True, on_delete=django.db.models.deletion.PROTECT, to='members.liquidationgroup')),
                ('firm', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='mandates', to='members.member')),
                ('member', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='appointments', to='members.member')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='Account',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('code', models.CharField(max_length=64, validators=[django.core.validators.RegexValidator('[/\\n]', 'A code cannot hold a slash.', inverse_match=True)])),
                ('label', models.CharField(blank=True, db_index=True, editable=False, max_length=140)),
                ('kind', models.CharField(choices=[('house', 'House'), ('individual', 'Individually segregated client'), ('omnibus', 'Omnibus client'), ('liquidation', "The CCP's own trades in a default")], default='house', max_length=11)),
                ('client', models.ForeignKey(blank=True, help_text='Empty if the clients are undisclosed.', null=True, on_delete=django.db.models.deletion.PROTECT, related_name='client_accounts', to='members.member')),
                ('member', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='accounts', to='members.member')),
            ],
            options={
                'ordering': ['label'],
                'unique_together': {('member', 'code')},
            },
        ),
        migrations.CreateModel(
            name='Margin',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('cluster', models.CharField(blank=True, help_text='A currency, bond cluster or equity sub-group. Empty for the group as a whole.', max_length=64)),
                ('amount', dmp.store.fields.ExactField(help_text="Initial margin, in the fund's currency.")),
                ('account', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='margins', to='members.account')),
                ('group', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='margins', to='members.liquidationgroup')),
            ],
            options={
                'unique_together': {('account', 'group', 'cluster')},
            },
        ),
        migrations.CreateModel(
            name='Licence',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('can_process', models.BooleanField(default=True, verbose_name='can process the products')),
                ('group', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='licences', to='members.liquidationgroup')),
                ('member', models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='licences', to='members.member')),
            ],
            options={
                'unique_together': {('member', 'group')},
            },
        ),
        migrations.CreateModel(
            name='Activity',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('cluster', models.CharField(blank=True, help_text='A currency, bond cluster or equity sub-group. Empty for the group as a whole.', max_length=64)),
                ('date', models.DateField()),
                ('transactions', models.PositiveIntegerField()),
                ('volume', dmp.store.fields.ExactField(default=0, help_text="Cleared volume, in the fund's currency.")),
                ('margin', dmp.store.fields.ExactField(blank=True, help_text='Initial margin on that day.', null=True)),
                ('group', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='activity', to='members.liquidationgroup')),
                ('member', models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='activity', to='members.member')),
            ],
            options={
                'verbose_name_plural': 'activity',
                'unique_together': {('member', 'group', 'cluster', 'date')},
            },
        ),
        migrations.CreateModel(
            name='Role',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('kind', models.CharField(choices=[('coordinator', 'DMP Coordinator'), ('deputy', 'Deputy DMP Coordinator'), ('business_manager', 'Business Manager'), ('bidder', 'Bidder'), ('market_advisor', 'Market Advisor')], max_length=16)),
                ('phone', models.CharField(blank=True, max_length=40)),
                ('group', models.ForeignKey(blank=True, help_text='Empty for every group.', null=True, on_delete=django.db.models.deletion.PROTECT, to='members.liquidationgroup')),
                ('member', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='roles', to='members.member')),
                ('user', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='roles', to=settings.AUTH_USER_MODEL)),
            ],
            options={
                'ordering': ['member_id', 'kind', 'pk'],
                'unique_together': {('member', 'user', 'kind', 'group')},
            },
        ),
        migrations.CreateModel(
            name='Split',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('name', models.CharField(max_length=64)),
                ('holding_days', models.PositiveIntegerField(validators=[django.core.validators.MinValueValidator(1), django.core.validators.MaxValueValidator(60)])),
                ('group', models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='splits', to='members.liquidationgroup')),
            ],
            options={
                'ordering': ['name'],
                'unique_together': {('group', 'name')},
            },
        ),
    ]
