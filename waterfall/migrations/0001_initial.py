import django.core.serializers.json
import django.db.models.deletion
import dmp.store.fields
import uuid
from django.db import migrations, models


class Migration(migrations.Migration):

    initial = True

    dependencies = [
        ('books', '0001_initial'),
        ('cases', '0001_initial'),
        ('ledger', '0001_initial'),
        ('members', '0001_initial'),
    ]

    operations = [
        migrations.CreateModel(
            name='Gain',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('amount', dmp.store.fields.ExactField()),
                ('member', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='members.member')),
                ('portfolio', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='gains', to='cases.casegroup')),
            ],
            options={
                'abstract': False,
            },
        ),
        migrations.CreateModel(
            name='Leaver',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('resigned_on', models.DateField()),
                ('flat_on', models.DateField(null=True)),
                ('member', models.OneToOneField(on_delete=django.db.models.deletion.PROTECT, related_name='leaver', to='members.member')),
            ],
        ),
        migrations.CreateModel(
            name='Measure',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('start', models.DateField()),
                ('end', models.DateField()),
                ('reason', models.CharField(max_length=200)),
                ('case', models.OneToOneField(on_delete=django.db.models.deletion.PROTECT, related_name='measure', to='cases.case')),
            ],
        ),
        migrations.CreateModel(
            name='Recovery',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('amount', dmp.store.fields.ExactField()),
                ('reason', models.CharField(max_length=300)),
                ('received_at', models.DateTimeField()),
                ('case', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='recoveries', to='cases.case')),
                ('posting', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='ledger.posting')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='Run',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('requested_at', models.DateTimeField()),
                ('what_if', dmp.store.fields.DocumentField(default=dict, encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('refusal', models.TextField(blank=True)),
                ('calculation', models.ForeignKey(null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='cases.calculationrun')),
                ('case', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='runs', to='cases.case')),
                ('close_out', models.ForeignKey(null=True, on_delete=django.db.models.deletion.PROTECT, related_name='+', to='cases.calculationrun')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='Booking',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('booked_at', models.DateTimeField()),
                ('reversed_at', models.DateTimeField(null=True)),
                ('non_payers', dmp.store.fields.DocumentField(default=list, encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('case', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='bookings', to='cases.case')),
                ('posting', models.OneToOneField(on_delete=django.db.models.deletion.PROTECT, related_name='+', to='ledger.posting')),
                ('run', models.OneToOneField(on_delete=django.db.models.deletion.PROTECT, related_name='booking', to='waterfall.run')),
            ],
            options={
                'ordering': ['pk'],
            },
        ),
        migrations.CreateModel(
            name='Sizing',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('start', models.DateField()),
                ('end', models.DateField()),
                ('requested_on', models.DateField()),
                ('result', dmp.store.fields.DocumentField(default=dict, encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('refusal', models.TextField(blank=True)),
                ('published_on', models.DateField(null=True)),
                ('book', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='sizings', to='books.book')),
            ],
            options={
                'ordering': ['-pk'],
            },
        ),
        migrations.CreateModel(
            name='Statement',
            fields=[
                ('id', models.UUIDField(default=uuid.uuid4, primary_key=True, serialize=False)),
                ('document', dmp.store.fields.DocumentField(encoder=django.core.serializers.json.DjangoJSONEncoder)),
                ('booking', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='statements', to='waterfall.booking')),
                ('member', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='statements', to='members.member')),
            ],
            options={
                'ordering': ['-booking_id', 'member__code'],
            },
        ),
        migrations.CreateModel(
            name='StressResult',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('date', models.DateField()),
                ('scenario', models.CharField(max_length=64)),
                ('account', models.CharField(max_length=64)),
                ('kind', models.CharField(max_length=12)),
                ('risk', models.BigIntegerField(help_text='Stress loss less initial margin, in minor units.')),
                ('member', models.ForeignKey(db_index=False, on_delete=django.db.models.deletion.CASCADE, related_name='+', to='members.member')),
            ],
        ),
        migrations.CreateModel(
            name='Call',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('kind', models.CharField(choices=[('contribution', 'Contribution'), ('refund', 'Refund'), ('replenishment', 'Replenishment'), ('assessment', 'Assessment')], max_length=13)),
                ('state', models.CharField(choices=[('called', 'Called'), ('paid', 'Paid'), ('unpaid', 'Unpaid: a debt'), ('cancelled', 'Cancelled')], default='called', max_length=9)),
                ('minor', models.BigIntegerField()),
                ('paid', models.BigIntegerField(default=0)),
                ('returned', models.BigIntegerField(default=0)),
                ('called_on', models.DateField()),
                ('due_on', models.DateField()),
                ('case', models.ForeignKey(null=True, on_delete=django.db.models.deletion.PROTECT, related_name='calls', to='cases.case')),
                ('member', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='calls', to='members.member')),
            ],
            options={
                'ordering': ['-pk'],
                'constraints': [models.CheckConstraint(condition=models.Q(('paid__range', (0, models.F('minor')))), name='paid_within_call')],
            },
        ),
        migrations.CreateModel(
            name='Charge',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('layer', models.PositiveIntegerField()),
                ('source', models.CharField(max_length=30)),
                ('payer', models.CharField(blank=True, help_text="A member's code, if it is a member.", max_length=64)),
                ('minor', models.BigIntegerField()),
                ('repaid', models.BigIntegerField(default=0)),
                ('booking', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='charges', to='waterfall.booking')),
            ],
            options={
                'ordering': ['layer', 'source', 'payer'],
                'constraints': [models.CheckConstraint(condition=models.Q(('repaid__range', (0, models.F('minor')))), name='repaid_within_charge')],
            },
        ),
        migrations.CreateModel(
            name='OwnResource',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('amount', dmp.store.fields.ExactField(help_text='As paid in, before any use in a default.')),
                ('source', models.CharField(choices=[('dedicated', "CCP's dedicated amount"), ('second_dedicated', "CCP's second dedicated amount"), ('further_dedicated', "CCP's further dedicated amount"), ('equity', "CCP's equity")], max_length=20)),
                ('book', models.ForeignKey(on_delete=django.db.models.deletion.PROTECT, related_name='own_resources', to='books.book')),
            ],
            options={
                'unique_together': {('book', 'source')},
            },
        ),
        migrations.AddConstraint(
            model_name='booking',
            constraint=models.UniqueConstraint(condition=models.Q(('reversed_at', None)), fields=('case',), name='one_standing_booking'),
        ),
        migrations.AlterUniqueTogether(
            name='stressresult',
            unique_together={('date', 'scenario', 'member', 'account')},
        ),
    ]
