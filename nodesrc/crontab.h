/* Crontab strings, with the additions of other schedulers that have only one meaning. */
#pragma once

#include "nodesrc/cron.h"

/* What a string says besides its times. The caller frees both texts, which may be NULL. */
struct crontab_notes {
    char *zone;  /* from CRON_TZ= */
    char *doubt; /* why it is unlikely to mean what its writer thinks */
};

/* Fills a zeroed cron, except for its zone. */
bool crontab_parse(struct cron *cron, const char *text, struct crontab_notes *notes,
                   struct error *error);

/* crontab_advice.c: says why a line that does not have five fields is refused, and what to write
 * in its place. Returns false. */
bool crontab_refuse(const struct strings *fields, struct error *error);
