/* Turns a batch into the notice that the command reads. docs/notices.md gives its fields. */
#pragma once

#include "common/notice/batch.h"

/* Appends one line of JSON. source is "agent" or "aggregator". The batch must not be empty. */
void wording_write_notice(struct buf *out, const struct batch *batch, const char *source,
                          const char *host, int64_t time);
