/* bistro-aggregator, and the warden that it starts from its own program file. */
#include "aggregator/aggregator.h"
#include "common/os/spawn.h"
#include "common/os/warden.h"

int main(int argc, char **argv)
{
    warden_serve_if_asked(argv);
    spawn_prepare_process();
    return aggregator_run(argv);
}
