/* bistro-aggregator. */
#include "aggregator/aggregator.h"
#include "common/os/spawn.h"

int main(int argc, char **argv)
{
    spawn_prepare_process();
    return aggregator_run(argv);
}
