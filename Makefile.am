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

include common/sources.am
include agent/sources.am
include sql/sources.am
include priority/sources.am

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
	aggregator/news.c aggregator/news.h \
	aggregator/news_reports.c \
	aggregator/page.c aggregator/page.h \
	aggregator/receiver.c aggregator/receiver.h \
	aggregator/runs.c aggregator/runs.h \
	aggregator/settings.c aggregator/settings.h \
	aggregator/sockets.c aggregator/sockets.h \
	aggregator/store.c aggregator/store.h \
	aggregator/told.c aggregator/told.h \
	aggregator/troubles.c aggregator/troubles.h

bistroctl_SOURCES = \
	ctl/actions.c \
	ctl/amounts.c ctl/amounts.h \
	ctl/client.c ctl/client.h \
	ctl/command.c ctl/command.h \
	ctl/export.c \
	ctl/history.c ctl/history.h \
	ctl/import.c \
	ctl/job.c ctl/job.h \
	ctl/keygen.c \
	ctl/logs.c \
	ctl/main.c \
	ctl/orders.c \
	ctl/output.c ctl/output.h \
	ctl/shared.c ctl/shared.h \
	ctl/splitter.c ctl/splitter.h \
	ctl/spool.c ctl/spool.h \
	ctl/status.c \
	ctl/table.c ctl/table.h \
	ctl/tasks.c \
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
	sql/backlog.c \
	tests/fuzz/targets.c tests/fuzz/targets.h \
	tests/unit/backlog_test.c \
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
	tests/unit/values_test.c \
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
