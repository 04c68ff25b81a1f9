AM_CPPFLAGS = -I$(top_srcdir) -D_GNU_SOURCE \
	-DSYSCONFDIR='"$(sysconfdir)"' -DLOCALSTATEDIR='"$(localstatedir)"' \
	$(EVENT_CFLAGS) $(YAJL_CFLAGS) $(SQLITE_CFLAGS) $(NANOMSG_CFLAGS) $(PCRE2_CFLAGS) \
	$(SODIUM_CFLAGS) $(CURL_CFLAGS) $(CMOCKA_CFLAGS)
AM_CFLAGS = $(WARNING_CFLAGS) $(SANITIZER_CFLAGS) -pthread -fstack-protector-strong
AM_LDFLAGS = -Wl,--as-needed
ARFLAGS = cr

COMMON_LIBS = libcommon.a $(EVENT_LIBS) $(YAJL_LIBS) $(SQLITE_LIBS) $(PCRE2_LIBS) $(SODIUM_LIBS) -lm

sbin_PROGRAMS = bistro-agent bistro-aggregator
bin_PROGRAMS = bistroctl
noinst_LIBRARIES = libcommon.a libagent.a

bistro_agent_SOURCES = agent/main.c
bistro_agent_LDADD = libagent.a $(COMMON_LIBS) $(NANOMSG_LIBS)
bistro_aggregator_LDADD = $(COMMON_LIBS) $(NANOMSG_LIBS)
bistroctl_LDADD = $(COMMON_LIBS) $(CURL_LIBS)

include etc/install.am
include aggregator/web/files.am

nodist_bistro_aggregator_SOURCES = page_files.c
page_files.c: aggregator/embed.sh $(WEB_FILES) Makefile
	$(AM_V_GEN)(cd $(srcdir) && $(SHELL) aggregator/embed.sh $(WEB_FILES)) >$@.new && mv $@.new $@
EXTRA_DIST += aggregator/embed.sh $(WEB_FILES) $(WEB_TOOL_FILES)

libcommon_a_SOURCES = \
	common/address.c common/address.h \
	common/alloc.c common/alloc.h \
	common/amount.c common/amount.h \
	common/array.c common/array.h \
	common/background.c common/background.h \
	common/buf.c common/buf.h \
	common/clock.c common/clock.h \
	common/command.c common/command.h \
	common/error.c common/error.h \
	common/file.c common/file.h \
	common/hash.c common/hash.h \
	common/http.c common/http.h \
	common/json.c common/json.h \
	common/json_parse.c \
	common/json_relaxed.c \
	common/json_write.c \
	common/layers.c common/layers.h \
	common/listener.c common/listener.h \
	common/log.c common/log.h \
	common/loop.c common/loop.h \
	common/map.c common/map.h \
	common/mask.c common/mask.h \
	common/metrics.c common/metrics.h \
	common/options.c common/options.h \
	common/orders.c common/orders.h \
	common/problems.c common/problems.h \
	common/read.c common/read.h \
	common/record.c common/record.h \
	common/record_read.c \
	common/regex.c common/regex.h \
	common/report.c common/report.h \
	common/seal.c common/seal.h \
	common/selector.c common/selector.h \
	common/service.c common/service.h \
	common/spawn.c common/spawn.h \
	common/sql.c common/sql.h \
	common/text.c common/text.h \
	common/token.c common/token.h \
	common/totals.c common/totals.h \
	common/units.c common/units.h \
	common/view/failures.c \
	common/view/hosts.c \
	common/view/job.c \
	common/view/jobs.c \
	common/view/labels.c \
	common/view/metrics.c \
	common/view/scope.c common/view/scope.h \
	common/view/view.h \
	common/writer.c common/writer.h

# All of the agent but main(), so that tests can link to it.
libagent_a_SOURCES = \
	agent/agent.c agent/agent.h \
	agent/api/actions.c \
	agent/api/api.h \
	agent/api/envelope.c agent/api/envelope.h \
	agent/api/envelope_jobs.c \
	agent/api/envelope_nodes.c \
	agent/api/envelope_tasks.c \
	agent/api/fleet_of_one.c \
	agent/api/logs.c \
	agent/api/pauses.c \
	agent/api/routes.c \
	agent/api/transfer.c \
	agent/api/views.c \
	agent/api/why.c \
	agent/config/central.c agent/config/central.h \
	agent/config/config.c agent/config/config.h \
	agent/config/daemon.c agent/config/daemon.h \
	agent/config/dependencies.c \
	agent/config/edits.c agent/config/edits.h \
	agent/config/filter.c agent/config/filter.h \
	agent/config/flags.c agent/config/flags.h \
	agent/config/host.c agent/config/host.h \
	agent/config/job.c agent/config/job.h \
	agent/config/job_limits.c \
	agent/config/job_process.c \
	agent/config/placeholders.c agent/config/placeholders.h \
	agent/config/resources.c \
	agent/config/rules.c agent/config/rules.h \
	agent/config/sieve.c agent/config/sieve.h \
	agent/config/throttles.c agent/config/throttles.h \
	agent/config/windows.c agent/config/windows.h \
	agent/control.c \
	agent/dispatch.c \
	agent/dry_run.c \
	agent/events.c \
	agent/handover.c \
	agent/holds.c \
	agent/inspect.c agent/inspect.h \
	agent/orphans.c \
	agent/pace.c agent/pace.h \
	agent/publish/dial.c agent/publish/dial.h \
	agent/publish/helpers.h \
	agent/publish/link.c agent/publish/link.h \
	agent/publish/publisher.c agent/publish/publisher.h \
	agent/publish/receiver.c \
	agent/publish/sender.c \
	agent/publish/subscription.c agent/publish/subscription.h \
	agent/recent.c \
	agent/reload.c \
	agent/runner/capture.c agent/runner/capture.h \
	agent/runner/cgroup.c agent/runner/cgroup.h \
	agent/runner/confinement.c agent/runner/confinement.h \
	agent/runner/invocation.c agent/runner/invocation.h \
	agent/runner/keeper.c agent/runner/keeper.h \
	agent/runner/launch.c agent/runner/launch.h \
	agent/runner/outbox.c agent/runner/outbox.h \
	agent/runner/outcome.c agent/runner/outcome.h \
	agent/runner/pool.c agent/runner/pool.h \
	agent/runner/process_tree.c agent/runner/process_tree.h \
	agent/runner/runner.c agent/runner/runner.h \
	agent/runner/supervise.c agent/runner/supervise.h \
	agent/runner/wire.c agent/runner/wire.h \
	agent/sched/backoff.c agent/sched/backoff.h \
	agent/sched/bitset.c agent/sched/bitset.h \
	agent/sched/configure.c \
	agent/sched/explain.c agent/sched/explain.h \
	agent/sched/frontier.c agent/sched/frontier.h \
	agent/sched/internal.h \
	agent/sched/model.h \
	agent/sched/reserve.c \
	agent/sched/resources.c \
	agent/sched/runs.c \
	agent/sched/sched.c agent/sched/sched.h \
	agent/sched/tasks.c \
	agent/sched/wakeups.c agent/sched/wakeups.h \
	agent/snapshot.c \
	agent/statuses.c \
	agent/stop.c \
	agent/store/bistro_import.c \
	agent/store/ledger.c agent/store/ledger.h \
	agent/store/log_search.c agent/store/log_search.h \
	agent/store/logs.c agent/store/logs.h \
	agent/store/pauses.c agent/store/pauses.h \
	agent/store/retired.c agent/store/retired.h \
	agent/store/salvage.c \
	agent/store/status.c agent/store/status.h \
	agent/store/statuses.c agent/store/statuses.h \
	agent/task.c \
	agent/throttle/adapter.c agent/throttle/adapter.h \
	agent/throttle/gauge.c agent/throttle/gauge.h \
	agent/throttle/signals.c agent/throttle/signals.h \
	agent/throttle/throttles.c agent/throttle/throttles.h \
	agent/upgrade.c \
	nodesrc/add_time.c \
	nodesrc/build.c nodesrc/build.h \
	nodesrc/calendar.c nodesrc/calendar.h \
	nodesrc/cron.c nodesrc/cron.h \
	nodesrc/cron_item.c \
	nodesrc/crontab.c \
	nodesrc/directory.c \
	nodesrc/empty.c \
	nodesrc/feed.c nodesrc/feed.h \
	nodesrc/format.c nodesrc/format.h \
	nodesrc/manual.c \
	nodesrc/plan.c nodesrc/plan.h \
	nodesrc/range_label.c \
	nodesrc/script.c \
	nodesrc/source.h \
	nodesrc/times.c nodesrc/times.h \
	nodesrc/tree.c nodesrc/tree.h \
	nodesrc/zone.c nodesrc/zone.h \
	nodesrc/zone_rule.c nodesrc/zone_rule.h \
	policies/long_tail.c \
	policies/policy.c policies/policy.h \
	policies/randomized_priority.c \
	policies/ranked_priority.c \
	policies/roundrobin.c

bistro_aggregator_SOURCES = \
	aggregator/aggregator.c aggregator/aggregator.h \
	aggregator/api.c \
	aggregator/api_orders.c \
	aggregator/book.c aggregator/book.h \
	aggregator/broadcaster.c aggregator/broadcaster.h \
	aggregator/chores.c \
	aggregator/fleet.c aggregator/fleet.h \
	aggregator/history.c aggregator/history.h \
	aggregator/main.c \
	aggregator/page.c aggregator/page.h \
	aggregator/receiver.c aggregator/receiver.h \
	aggregator/roster.c aggregator/roster.h \
	aggregator/runs.c aggregator/runs.h \
	aggregator/settings.c aggregator/settings.h \
	aggregator/sockets.c aggregator/sockets.h \
	aggregator/store.c aggregator/store.h

bistroctl_SOURCES = \
	ctl/actions.c \
	ctl/client.c ctl/client.h \
	ctl/command.c ctl/command.h \
	ctl/job.c ctl/job.h \
	ctl/keygen.c \
	ctl/logs.c \
	ctl/main.c \
	ctl/orders.c \
	ctl/output.c ctl/output.h \
	ctl/status.c \
	ctl/table.c ctl/table.h \
	ctl/tasks.c \
	ctl/transfer.c \
	ctl/wait.c \
	ctl/why.c

check_PROGRAMS = tests/unit/run tests/system/witness
check_DATA = tests/system/faults.so
include tests/bench/programs.am
BENCH_PROGS += tests/bench/simulate-hosts
tests_bench_simulate_hosts_SOURCES = tests/bench/simulate_hosts.c
tests_bench_simulate_hosts_LDADD = $(COMMON_LIBS)
EXTRA_PROGRAMS = tests/fuzz/run $(BENCH_PROGS)
TESTS = tests/unit/run tests/system/run
AM_TESTS_ENVIRONMENT = export PYTHON='$(PYTHON)' BISTRO_SOURCE='$(abs_top_srcdir)' BISTRO_BUILD='$(abs_top_builddir)';

SOURCE_ROOT = -DSOURCE_ROOT='"$(abs_top_srcdir)"'
tests_unit_run_CPPFLAGS = $(AM_CPPFLAGS) $(SOURCE_ROOT)
tests_unit_run_LDADD = libagent.a $(COMMON_LIBS) $(CMOCKA_LIBS)
tests_unit_run_SOURCES = \
	aggregator/fleet.c \
	aggregator/history.c \
	aggregator/runs.c \
	tests/fuzz/targets.c tests/fuzz/targets.h \
	tests/unit/brute.c tests/unit/brute.h \
	tests/unit/common_test.c \
	tests/unit/corpus_test.c \
	tests/unit/cron_test.c \
	tests/unit/fleet_test.c \
	tests/unit/json_test.c \
	tests/unit/main.c \
	tests/unit/outcome_test.c \
	tests/unit/policies_test.c \
	tests/unit/sched_property_test.c \
	tests/unit/sched_test.c \
	tests/unit/stage.c tests/unit/stage.h \
	tests/unit/throttle_test.c \
	tests/unit/unit.h \
	tests/unit/world.c tests/unit/world.h

tests_fuzz_run_SOURCES = tests/fuzz/main.c tests/fuzz/targets.c
tests_fuzz_run_LDFLAGS = -fsanitize=fuzzer
tests_fuzz_run_LDADD = libagent.a $(COMMON_LIBS)

# These two are not under test, so they go without the sanitizers.
tests_system_witness_SOURCES = tests/system/witness.c
tests_system_witness_CFLAGS = $(WARNING_CFLAGS)
tests/system/faults.so: tests/system/faults.c
	$(AM_V_CCLD)$(MKDIR_P) tests/system && $(CC) -D_GNU_SOURCE $(WARNING_CFLAGS) -shared -fPIC -o $@ $(srcdir)/tests/system/faults.c

CLEANFILES = page_files.c $(check_DATA) $(EXTRA_PROGRAMS)

.PHONY: test-programs print-flags
test-programs: $(check_PROGRAMS) $(check_DATA)
print-flags:
	@echo -DPACKAGE_VERSION='"$(VERSION)"' $(AM_CPPFLAGS) $(SOURCE_ROOT) $(WARNING_CFLAGS)
