/* Facts about this machine. Each is looked up when first needed, and then kept. */
#pragma once

#include "common/base/error.h"

/* Of the database server that the config names. */
enum role { ROLE_UNKNOWN, ROLE_PRIMARY, ROLE_STANDBY };

/* "any" for the first, as in a job's run_on; then "primary" and "standby". NULL-terminated. */
extern const char *const role_names[];

struct host {
    enum role role; /* set by whoever watches the server */
    char *name, *fqdn;
    bool gpus_known;
    int64_t gpus;
};

const char *host_name(struct host *host);
/* The host name, if the resolver does not know better within a second. */
const char *host_fqdn(struct host *host);
/* Those that this process may use. */
int64_t host_cpus(void);
int64_t host_ram_mb(void);
/* As `nvidia-smi -L` lists them. */
bool host_gpus(struct host *host, int64_t *count, struct error *error);
void host_free(struct host *host);
