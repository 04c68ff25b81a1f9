/* Signals everything that a keeper or a warden has started.
 *
 * The root of a tree leads a session. It must be this process or an unreaped child, so that its PID
 * cannot be reused. The functions spare the root, and return how many live processes they found;
 * when they cannot tell, that is not 0. A process may fork meanwhile, so a caller that needs the
 * tree gone repeats the call. */
#pragma once

#include "common/os/process.h"

/* For a live subreaper, which has its whole tree below it. The cost follows the tree's size. */
size_t process_tree_signal(pid_t root, int signal);

/* One look at all the host's processes, which is slow but serves any number of trees. */
struct census {
    process_list by_parent, by_session;
    bool taken;
};

struct census census_take(void);
void census_free(struct census *census);
/* Also reaches whatever is in the root's session, which is all that ties the orphans of a dead root
 * to it. */
size_t census_signal_tree(const struct census *census, pid_t root, int signal);
/* Signals these processes too, and what is below them. */
size_t census_signal_from(const struct census *census, const process_list *tops, int signal);
