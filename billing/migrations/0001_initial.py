import billing.organizations.models
import django.contrib.postgres.fields
import django.db.models.deletion
import django.db.models.functions.datetime
import django.utils.timezone
import pgtrigger.compiler
import pgtrigger.migrations
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):

    initial = True

    dependencies = [
        ('auth', '0012_alter_user_first_name_max_length'),
    ]

    operations = [
        migrations.CreateModel(
            name='Group',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('name', models.CharField(db_collation='C', max_length=256)),
            ],
        ),
        migrations.CreateModel(
            name='Organization',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('slug', models.SlugField(max_length=64, unique=True)),
                ('name', models.CharField(blank=True, max_length=256)),
                ('timezone', models.CharField(default='UTC', max_length=64)),
                ('week_start', models.CharField(choices=[('monday', 'Monday'), ('sunday', 'Sunday')], default='monday', max_length=8)),
                ('main_model', models.TextField(blank=True)),
                ('fallback_model', models.TextField(blank=True)),
                ('backbone_model', models.TextField(blank=True)),
                ('config_version', models.BigIntegerField(default=billing.organizations.models.new_config_version, editable=False)),
                ('created_at', models.DateTimeField(auto_now_add=True)),
            ],
        ),
        migrations.CreateModel(
            name='StoredCatalog',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('digest', models.CharField(max_length=64, unique=True)),
                ('data', models.BinaryField()),
                ('fetched_at', models.DateTimeField(default=django.utils.timezone.now)),
                ('bundled_version', models.CharField(default='', max_length=32)),
            ],
        ),
        migrations.CreateModel(
            name='Account',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('password', models.CharField(max_length=128, verbose_name='password')),
                ('last_login', models.DateTimeField(blank=True, null=True, verbose_name='last login')),
                ('is_superuser', models.BooleanField(default=False, help_text='Designates that this user has all permissions without explicitly assigning them.', verbose_name='superuser status')),
                ('email', models.EmailField(max_length=254, unique=True)),
                ('email_verified', models.BooleanField(default=False)),
                ('is_active', models.BooleanField(default=True)),
                ('groups', models.ManyToManyField(blank=True, help_text='The groups this user belongs to. A user will get all permissions granted to each of their groups.', related_name='user_set', related_query_name='user', to='auth.group', verbose_name='groups')),
                ('user_permissions', models.ManyToManyField(blank=True, help_text='Specific permissions for this user.', related_name='user_set', related_query_name='user', to='auth.permission', verbose_name='user permissions')),
            ],
            options={
                'abstract': False,
            },
        ),
        migrations.CreateModel(
            name='Member',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('external_id', models.CharField(db_collation='C', max_length=256, verbose_name='id')),
                ('name', models.CharField(blank=True, max_length=256)),
                ('email', models.EmailField(blank=True, max_length=254)),
                ('role', models.CharField(choices=[('owner', 'Owner'), ('admin', 'Admin'), ('finance', 'Finance'), ('member', 'Member')], default='member', max_length=8)),
                ('active', models.BooleanField(default=True)),
                ('created_at', models.DateTimeField(auto_now_add=True)),
                ('account', models.ForeignKey(blank=True, null=True, on_delete=django.db.models.deletion.SET_NULL, related_name='members', to=settings.AUTH_USER_MODEL)),
            ],
            options={
                'verbose_name': 'user',
            },
        ),
        migrations.CreateModel(
            name='Membership',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('group', models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='memberships', to='billing.group')),
                ('member', models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='memberships', to='billing.member')),
                ('organization', models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='memberships', to='billing.organization')),
            ],
        ),
        migrations.AddField(
            model_name='member',
            name='groups',
            field=models.ManyToManyField(related_name='members', through='billing.Membership', to='billing.group'),
        ),
        migrations.CreateModel(
            name='RollupState',
            fields=[
                ('organization', models.OneToOneField(on_delete=django.db.models.deletion.CASCADE, primary_key=True, related_name='+', serialize=False, to='billing.organization')),
                ('timezone', models.CharField(max_length=64)),
                ('tags', django.contrib.postgres.fields.ArrayField(base_field=models.TextField(), default=list, size=None)),
                ('dropped_tags', django.contrib.postgres.fields.ArrayField(base_field=models.TextField(), default=list, size=None)),
            ],
        ),
        migrations.AddField(
            model_name='member',
            name='organization',
            field=models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='members', to='billing.organization'),
        ),
        migrations.CreateModel(
            name='LLMModel',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('provider', models.CharField(db_collation='C', max_length=256)),
                ('name', models.CharField(db_collation='C', help_text='In lower case.', max_length=256)),
                ('seen_as', models.CharField(blank=True, db_collation='C', default='', help_text='The exact name in its first call.', max_length=256)),
                ('byok', models.BooleanField(default=True, verbose_name='BYOK')),
                ('enabled', models.BooleanField(default=True)),
                ('price', models.JSONField(blank=True, null=True, verbose_name='manual price')),
                ('priced_as', models.TextField(blank=True)),
                ('first_unpriced_use_at', models.DateTimeField(blank=True, null=True)),
                ('organization', models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='llm_models', to='billing.organization')),
            ],
            options={
                'verbose_name': 'model',
            },
        ),
        migrations.AddField(
            model_name='group',
            name='organization',
            field=models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='groups', to='billing.organization'),
        ),
        migrations.CreateModel(
            name='ChatReturn',
            fields=[
                ('pk', models.CompositePrimaryKey('organization', 'dimension', 'key', 'from_day', 'to_day', blank=True, editable=False, primary_key=True, serialize=False)),
                ('dimension', models.TextField(db_collation='C')),
                ('key', models.TextField(db_collation='C')),
                ('from_day', models.IntegerField()),
                ('to_day', models.IntegerField()),
                ('chats', models.BigIntegerField()),
                ('organization', models.ForeignKey(db_constraint=False, db_index=False, on_delete=django.db.models.deletion.CASCADE, related_name='+', to='billing.organization')),
            ],
        ),
        migrations.CreateModel(
            name='Chat',
            fields=[
                ('pk', models.CompositePrimaryKey('organization', 'chat', blank=True, editable=False, primary_key=True, serialize=False)),
                ('chat', models.CharField(db_collation='C', max_length=256)),
                ('cost_usd', models.DecimalField(decimal_places=12, max_digits=36)),
                ('first_day', models.IntegerField()),
                ('last_day', models.IntegerField()),
                ('is_shared', models.BooleanField()),
                ('activity', models.BinaryField(null=True)),
                ('organization', models.ForeignKey(db_constraint=False, db_index=False, on_delete=django.db.models.deletion.CASCADE, related_name='+', to='billing.organization')),
            ],
            options={
                'indexes': [models.Index(condition=models.Q(('cost_usd__gte', 0)), fields=['organization', '-cost_usd', 'chat', 'first_day', 'last_day'], name='billing_chat_dearest'), models.Index(condition=models.Q(('is_shared', True)), fields=['organization', 'last_day'], name='billing_chat_shared')],
            },
        ),
        migrations.CreateModel(
            name='ChatDay',
            fields=[
                ('pk', models.CompositePrimaryKey('organization', 'chat', 'day', blank=True, editable=False, primary_key=True, serialize=False)),
                ('chat', models.CharField(db_collation='C', max_length=256)),
                ('day', models.IntegerField()),
                ('cost_usd', models.DecimalField(decimal_places=12, max_digits=36)),
                ('requests', models.BigIntegerField()),
                ('errors', models.BigIntegerField()),
                ('unpriced', models.BigIntegerField()),
                ('input', models.BigIntegerField()),
                ('cache_read', models.BigIntegerField()),
                ('cache_write', models.BigIntegerField()),
                ('output', models.BigIntegerField()),
                ('organization', models.ForeignKey(db_constraint=False, db_index=False, on_delete=django.db.models.deletion.CASCADE, related_name='+', to='billing.organization')),
            ],
        ),
        migrations.CreateModel(
            name='Call',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('external_id', models.CharField(db_collation='C', max_length=256, verbose_name='id')),
                ('time', models.DateTimeField()),
                ('is_error', models.BooleanField(default=False)),
                ('provider', models.CharField(db_collation='C', max_length=256)),
                ('model', models.CharField(db_collation='C', max_length=256)),
                ('family', models.CharField(db_collation='C', max_length=256)),
                ('user', models.CharField(blank=True, db_collation='C', max_length=256)),
                ('agent', models.CharField(blank=True, db_collation='C', max_length=256)),
                ('chat', models.CharField(blank=True, db_collation='C', max_length=256)),
                ('source', models.CharField(db_collation='C', max_length=256)),
                ('customer', models.CharField(blank=True, db_collation='C', max_length=256)),
                ('tags', models.JSONField(blank=True, default=dict)),
                ('groups', django.contrib.postgres.fields.ArrayField(base_field=models.TextField(), blank=True, default=list, size=None)),
                ('session_start', models.DateTimeField(blank=True, null=True)),
                ('on_extra', models.BooleanField(default=False)),
                ('input_tokens', models.PositiveBigIntegerField(default=0)),
                ('cache_read_tokens', models.PositiveBigIntegerField(default=0)),
                ('cache_write_tokens', models.PositiveBigIntegerField(default=0)),
                ('cache_write_1h_tokens', models.PositiveBigIntegerField(default=0)),
                ('output_tokens', models.PositiveBigIntegerField(default=0)),
                ('reasoning_tokens', models.PositiveBigIntegerField(default=0)),
                ('details', models.JSONField(blank=True, default=dict)),
                ('service_tier', models.CharField(blank=True, db_collation='C', max_length=256)),
                ('reported_cost_usd', models.DecimalField(blank=True, decimal_places=12, max_digits=36, null=True)),
                ('warnings', models.JSONField(blank=True, default=list)),
                ('cost_usd', models.DecimalField(decimal_places=12, max_digits=36)),
                ('price', models.CharField(choices=[('given', 'Given by the caller'), ('manual', 'Manual price'), ('reported', 'Reported by the provider'), ('catalog', 'Catalog price'), ('none', 'No price')], max_length=8)),
                ('lines', models.JSONField(blank=True, default=list)),
                ('organization', models.ForeignKey(db_constraint=False, db_index=False, on_delete=django.db.models.deletion.PROTECT, related_name='calls', to='billing.organization')),
            ],
        ),
        migrations.CreateModel(
            name='AuditEntry',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('time', models.DateTimeField(default=django.utils.timezone.now)),
                ('actor', models.TextField()),
                ('via', models.CharField(choices=[('admin', 'Admin'), ('api', 'API'), ('command', 'Command'), ('scim', 'SCIM'), ('system', 'System')], max_length=8)),
                ('path', models.TextField()),
                ('before', models.JSONField(blank=True, null=True)),
                ('after', models.JSONField(blank=True, null=True)),
                ('organization', models.ForeignKey(db_index=False, on_delete=django.db.models.deletion.PROTECT, related_name='audit_entries', to='billing.organization')),
            ],
            options={
                'verbose_name_plural': 'audit entries',
            },
        ),
        migrations.CreateModel(
            name='ApiKey',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('name', models.CharField(max_length=256)),
                ('scope', models.CharField(choices=[('meter', 'Meter'), ('scim', 'SCIM'), ('admin', 'Admin')], max_length=8)),
                ('digest', models.CharField(editable=False, max_length=64, unique=True)),
                ('hint', models.CharField(editable=False, max_length=4)),
                ('created_at', models.DateTimeField(auto_now_add=True)),
                ('expires_at', models.DateTimeField(blank=True, null=True)),
                ('revoked_at', models.DateTimeField(blank=True, null=True)),
                ('organization', models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='keys', to='billing.organization')),
            ],
            options={
                'verbose_name': 'API key',
            },
        ),
        migrations.CreateModel(
            name='Repricing',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('through_call_id', models.BigIntegerField(default=0)),
                ('cursor_time', models.DateTimeField(blank=True, null=True)),
                ('cursor_call_id', models.BigIntegerField(default=0)),
                ('calls_done', models.BigIntegerField(default=0)),
                ('calls_total', models.BigIntegerField(blank=True, null=True)),
                ('finished_at', models.DateTimeField(blank=True, null=True)),
                ('created_at', models.DateTimeField(default=django.utils.timezone.now)),
                ('actor', models.TextField()),
                ('provider', models.CharField(db_collation='C', max_length=256)),
                ('model', models.CharField(db_collation='C', max_length=256)),
                ('old_badge', models.CharField(max_length=8)),
                ('old_price', models.JSONField(blank=True, null=True)),
                ('new_badge', models.CharField(max_length=8)),
                ('new_price', models.JSONField(blank=True, null=True)),
                ('since', models.DateTimeField()),
                ('calls_changed', models.BigIntegerField(default=0)),
                ('difference_usd', models.DecimalField(decimal_places=12, default=0, max_digits=36)),
                ('organization', models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name='repricings', to='billing.organization')),
            ],
            options={
                'abstract': False,
            },
        ),
        migrations.CreateModel(
            name='Rollup',
            fields=[
                ('pk', models.CompositePrimaryKey('organization', 'dimension', 'days', 'first_day', 'key', blank=True, editable=False, primary_key=True, serialize=False)),
                ('dimension', models.TextField(db_collation='C')),
                ('key', models.TextField(db_collation='C')),
                ('days', models.SmallIntegerField()),
                ('first_day', models.IntegerField()),
                ('cost_usd', models.DecimalField(decimal_places=12, max_digits=36)),
                ('requests', models.BigIntegerField()),
                ('errors', models.BigIntegerField()),
                ('unpriced', models.BigIntegerField()),
                ('input', models.BigIntegerField()),
                ('cache_read', models.BigIntegerField()),
                ('cache_write', models.BigIntegerField()),
                ('output', models.BigIntegerField()),
                ('chat_days', models.BigIntegerField()),
                ('organization', models.ForeignKey(db_constraint=False, db_index=False, on_delete=django.db.models.deletion.CASCADE, related_name='+', to='billing.organization')),
            ],
        ),
        migrations.CreateModel(
            name='RollupBacklog',
            fields=[
                ('id', models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name='ID')),
                ('created_at', models.DateTimeField(db_default=django.db.models.functions.datetime.Now())),
                ('is_new', models.BooleanField()),
                ('call_ids', django.contrib.postgres.fields.ArrayField(base_field=models.BigIntegerField(), size=None)),
                ('costs_usd', django.contrib.postgres.fields.ArrayField(base_field=models.DecimalField(decimal_places=12, max_digits=36), size=None)),
                ('unpriced', django.contrib.postgres.fields.ArrayField(base_field=models.SmallIntegerField(), size=None)),
                ('organization', models.ForeignKey(db_constraint=False, on_delete=django.db.models.deletion.CASCADE, related_name='+', to='billing.organization')),
            ],
        ),
        migrations.AddConstraint(
            model_name='membership',
            constraint=models.UniqueConstraint(fields=('member', 'group'), name='billing_membership_unique'),
        ),
        migrations.AddConstraint(
            model_name='member',
            constraint=models.UniqueConstraint(fields=('organization', 'external_id'), name='billing_member_unique'),
        ),
        migrations.AddConstraint(
            model_name='llmmodel',
            constraint=models.UniqueConstraint(fields=('organization', 'provider', 'name'), name='billing_llmmodel_unique'),
        ),
        migrations.AddConstraint(
            model_name='group',
            constraint=models.UniqueConstraint(fields=('organization', 'name'), name='billing_group_unique'),
        ),
        migrations.AddIndex(
            model_name='call',
            index=models.Index(fields=['organization', 'time', 'id'], name='billing_call_by_time'),
        ),
        migrations.AddIndex(
            model_name='call',
            index=models.Index(fields=['organization', 'user', 'time'], name='billing_call_by_user'),
        ),
        migrations.AddIndex(
            model_name='call',
            index=models.Index(condition=models.Q(('price', 'none')), fields=['organization', 'provider', 'family', 'time'], name='billing_call_unpriced'),
        ),
        migrations.AddConstraint(
            model_name='call',
            constraint=models.UniqueConstraint(fields=('organization', 'external_id'), name='billing_call_once'),
        ),
        migrations.AddConstraint(
            model_name='call',
            constraint=models.CheckConstraint(condition=models.Q(('cost_usd__gte', 0)), name='billing_call_cost'),
        ),
        migrations.AddConstraint(
            model_name='call',
            constraint=models.CheckConstraint(condition=models.Q(('cache_write_1h_tokens__lte', models.F('cache_write_tokens')), ('reasoning_tokens__lte', models.F('output_tokens'))), name='billing_call_parts_fit'),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name='call',
            trigger=pgtrigger.compiler.Trigger(name='usage_is_fixed', sql=pgtrigger.compiler.UpsertTriggerSql(func='RAISE EXCEPTION \'pgtrigger: Cannot update of "input_tokens", "cache_read_tokens", "cache_write_tokens", "cache_write_1h_tokens", "output_tokens", "reasoning_tokens" rows from % table\', TG_TABLE_NAME;', hash='ba950fe5ed352a67c1910d2ec8a4a104252d260a', operation='UPDATE OF "input_tokens", "cache_read_tokens", "cache_write_tokens", "cache_write_1h_tokens", "output_tokens", "reasoning_tokens"', pgid='pgtrigger_usage_is_fixed_7988a', table='billing_call', when='BEFORE')),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name='call',
            trigger=pgtrigger.compiler.Trigger(name='calls_are_kept', sql=pgtrigger.compiler.UpsertTriggerSql(func="RAISE EXCEPTION 'pgtrigger: Cannot delete rows from % table', TG_TABLE_NAME;", hash='fd1ca74cff90f29aa98189e1e9078accc4c4e034', operation='DELETE', pgid='pgtrigger_calls_are_kept_1ef5a', table='billing_call', when='BEFORE')),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name='call',
            trigger=pgtrigger.compiler.Trigger(name='roll_up_new', sql=pgtrigger.compiler.UpsertTriggerSql(func="INSERT INTO billing_rollupbacklog (organization_id, is_new, call_ids, costs_usd, unpriced) SELECT organization_id, True, array_agg(id), array_agg(cost_usd), array_agg(unpriced) FROM (SELECT organization_id, id, cost_usd, (price = 'none')::int AS unpriced FROM new_calls) AS changes GROUP BY organization_id, id / 1000 ; RETURN NULL;", hash='310ddc02e1be1397dfe39a463a617d716391a240', level='STATEMENT', operation='INSERT', pgid='pgtrigger_roll_up_new_c9c59', referencing='REFERENCING NEW TABLE AS new_calls ', table='billing_call', when='AFTER')),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name='call',
            trigger=pgtrigger.compiler.Trigger(name='roll_up_repriced', sql=pgtrigger.compiler.UpsertTriggerSql(func="INSERT INTO billing_rollupbacklog (organization_id, is_new, call_ids, costs_usd, unpriced) SELECT organization_id, False, array_agg(id), array_agg(cost_usd), array_agg(unpriced) FROM ( SELECT organization_id, id, sum(cost_usd) AS cost_usd, sum(unpriced) AS unpriced FROM ( SELECT organization_id, id, cost_usd, (price = 'none')::int AS unpriced FROM new_calls UNION ALL SELECT organization_id, id, -cost_usd, -(price = 'none')::int FROM old_calls ) AS both_versions GROUP BY organization_id, id HAVING sum(cost_usd) <> 0 OR sum(unpriced) <> 0 ) AS changes GROUP BY organization_id, id / 1000 ; RETURN NULL;", hash='66c279077dd0e1172a7bedcf24fe1ffc5a46c9e6', level='STATEMENT', operation='UPDATE', pgid='pgtrigger_roll_up_repriced_9c884', referencing='REFERENCING OLD TABLE AS old_calls  NEW TABLE AS new_calls ', table='billing_call', when='AFTER')),
        ),
        migrations.AddIndex(
            model_name='auditentry',
            index=models.Index(fields=['organization', '-id'], name='billing_audit_newest'),
        ),
        pgtrigger.migrations.AddTrigger(
            model_name='auditentry',
            trigger=pgtrigger.compiler.Trigger(name='append_only', sql=pgtrigger.compiler.UpsertTriggerSql(func="RAISE EXCEPTION 'pgtrigger: Cannot update or delete rows from % table', TG_TABLE_NAME;", hash='32465e031d5b5ee3adf2ea850bd4d4175724cde5', operation='UPDATE OR DELETE', pgid='pgtrigger_append_only_ca3bb', table='billing_auditentry', when='BEFORE')),
        ),
    ]
