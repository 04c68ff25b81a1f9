/* The aggregator's HTTP API. Each handler's context is the struct receiver. */
#pragma once

#include "common/http.h"

extern const struct route api_routes[];
