/* Prometheus's text format. */
#pragma once

#include "common/net/http.h"

#define METRICS_TYPE "text/plain; version=0.0.4; charset=utf-8"

/* Starts a family, which is a counter if its name ends in _total and otherwise a gauge. */
void metrics_family(struct buf *out, const char *name, const char *help);
/* Appends a sample. The labels are names and values by turns, up to a NULL. */
__attribute__((sentinel)) void metrics_sample(struct buf *out, const char *name, double value, ...);
/* A family with one sample and no labels. */
void metrics_single(struct buf *out, const char *name, const char *help, double value);
/* Frees the text. */
void metrics_reply(struct http_request *request, struct buf *text);
