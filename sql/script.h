/* A job's statements, checked and grouped into steps.
 *
 * A step is one statement, or a run of statements with {chunk}, which share each chunk's
 * transaction. A SET is no step: it is repeated before each later one, since a task may go on from
 * any step on a new connection. */
#pragma once

#include "sql/request.h"

struct step {
    size_t first, last; /* among the request's statements */
    bool chunked;
};

struct script {
    const struct request *request;
    ARRAY(struct step) steps;
    size_t chunked_steps;
    uint64_t fingerprint; /* of the statements, and the config's values in them */
};

/* Fills a zeroed script. Free it whether or not this worked. */
bool script_read(struct script *script, const struct request *request, struct error *error);
void script_free(struct script *script);

/* Whether the statement at that index is run as part of the step. */
bool script_step_runs(const struct script *script, const struct step *step, size_t index);
/* Fails if one of the step's statements plainly assigns to a column of the key. */
bool script_spares_key(const struct script *script, const struct step *step, const struct key *key,
                       struct error *error);
