#include "agent/config/lookalikes.h"

#define FILTER_NAMES                                                                               \
    "filter filters *whitelist* *blacklist* *allowlist* *denylist* *blocklist* only* include* "    \
    "exclude* except* skip*"
#define PARALLEL_NAMES                                                                             \
    "*concurren* *parallel* limit limits maxtasks maxrunning* maxjobs maxworkers workers slots"
#define WINDOW_NAMES "window *windows *window days hours runbetween blackout* notbefore notafter"
#define OFF_NAMES "disable disabled active inactive pause paused suspend suspended"

#define LIMIT_ADVICE                                                                               \
    "how many tasks run at once is the \"limit\" of a resource in bistro_settings.resources"
#define OFF_ADVICE "to run nothing, write \"enabled\": false"
#define DRY_RUN                                                                                    \
    {                                                                                              \
        NULL, "dryrun* noop simulate", "to see what would run, use bistro-agent --dry-run"         \
    }

const struct lookalike top_lookalikes[] = {
    {"bistro_settings", "settings", NULL},
    {"agent", "", NULL},
    {NULL, "throttle throttles resources sharedresources partition enabled *resourcesoverride*",
     "it belongs inside \"bistro_settings\""},
    {NULL, "filter filters windows", "it belongs inside each job"},
    {NULL, "maxrunningtasks", "it belongs inside \"agent\""},
    {0},
};

const struct lookalike agent_lookalikes[] = {
    {"max_running_tasks", PARALLEL_NAMES, NULL},
    {"token_file", "token", NULL},
    {"key_file", "", NULL},
    {"control", "", NULL},
    {NULL, "throttle throttles resources sharedresources partition enabled",
     "it belongs inside \"bistro_settings\""},
    DRY_RUN,
    {0},
};

const struct lookalike settings_lookalikes[] = {
    {"throttles", "*throttl* maxlag maxload *replicalag* *replicationlag*", NULL},
    {"enabled", OFF_NAMES, OFF_ADVICE},
    {"resources", PARALLEL_NAMES, LIMIT_ADVICE},
    {"shared_resources", "sharedlimit* globalresource* globallimit* fleetresource* fleetlimit*",
     NULL},
    {"partition", "", NULL},
    {"level_for_tasks", "", NULL},
    {"physical_resources", "", NULL},
    {"node_resources_override", "", NULL},
    {"worker_resources_override", "", NULL},
    {"worker_resources_overrides", "", NULL},
    {NULL, "databases", "it belongs inside \"database\", beside \"url\""},
    {NULL,
     FILTER_NAMES
     " " WINDOW_NAMES
     " tables timeout timeoutsec runon user nice ionice cpumax memorymax iomax pauseafterfailures",
     "\"filters\", \"windows\" and the limits on tasks belong inside each job"},
    DRY_RUN,
    {0},
};

const struct lookalike job_lookalikes[] = {
    {"tables", "*tables", "a job's tables are the globs in \"tables\""},
    {"filters",
     FILTER_NAMES " *filter *filters *regex fraction* percent* sample canary node nodes shard "
                  "shards db dbs database databases schema schemas target targets match where",
     "to choose nodes, write \"filters\": {\"LEVEL\": {\"whitelist\": [...]}}"},
    {"host_placement", "host hosts hostname placement", NULL},
    {"level_for_tasks", "level tasklevel", NULL},
    {"run_on", "role runson primary* standby* replica replicaonly", NULL},
    {"enabled", OFF_NAMES, OFF_ADVICE},
    {"run_only_after_fleet_is_done_for", "*afterfleet* *fleetisdone*", NULL},
    {"depends_on", "after runafter requires needs depend* prereq* waitfor", NULL},
    {"windows", WINDOW_NAMES, NULL},
    {"schedule", "cron* every everysec interval* when at runat startat splaysec startwithinsec",
     "times belong in \"schedule\""},
    {NULL, "timezone tz", "a zone belongs inside \"schedule\", or inside a window"},
    {"timeout_sec",
     "*timeout timeout* *timeoutsec* *timeoutms timelimit* deadline* maxruntime* maxtime* "
     "maxduration*",
     NULL},
    {"backoff", "retry retries maxretries maxattempts", NULL},
    {"pause_after_failures", "maxfailures maxerrors", NULL},
    {"user", "runas* username uid", NULL},
    {"memory_max", "mem memory maxmem* memlimit memorylimit", NULL},
    {"cpu_max", "cpu cpus maxcpu* cpulimit cpuquota", NULL},
    {"rest_ratio", "sleep* rest niceratio", NULL},
    {"server_priority", "idle lowpriority dbpriority", NULL},
    {"io_max", "iolimit maxio bwlimit", NULL},
    {NULL, "sharedresource*", "a job's demand for a shared resource goes in its \"resources\""},
    {"resources", PARALLEL_NAMES, LIMIT_ADVICE},
    {NULL, "*throttl* holdabove stopabove maxlag maxload *replicalag* *replicationlag*",
     "a throttle belongs in bistro_settings.throttles, and may list its \"jobs\""},
    DRY_RUN,
    {0},
};
