/* bistroctl job, which other commands borrow from. */
#pragma once

#include "ctl/command.h"

/* Both take a reply of /v1/job. The second names the hosts that are silent, lacking or held. */
void show_job(const struct invocation *invocation, const struct json *reply);
void print_obstacles(const struct json *reply);
/* Appends a line such as "[##>...]  42%  5 of 12 done, 1 failed; 2.0/s, ETA 4s". */
void add_job_summary(struct buf *line, const struct json *job);
