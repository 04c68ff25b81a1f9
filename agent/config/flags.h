/* The agent's command line, Bistro's flags included. */
#pragma once

#include "common/json/json.h"

enum mode {
    MODE_RUN,
    MODE_CHECK,
    MODE_PRINT_CONFIG,
    MODE_LIST_NODES,
    MODE_DRY_RUN,
    MODE_SALVAGE,
    MODE_UPGRADE_CHECK,
    MODE_RELEASE_CGROUP
};

struct flags {
    enum mode mode;
    char **argv;
    char *config_path;
    bool bistro_style; /* started with Bistro's --config_file, which brings Bistro's defaults */
    bool json, sources;
    int64_t at;            /* epoch seconds for --list-nodes, or -1 */
    struct json *settings; /* what the flags set, shaped as the config's `agent` object */
};

bool flags_parse(struct flags *flags, char **argv, struct error *error);
void flags_free(struct flags *flags);
