/* The least that running tasks can cost: starts a program COUNT times, SLOTS at a time, and keeps
 * nothing. Prints how many runs exited with status 0.
 *
 *   spawn_loop COUNT SLOTS PATH [ARGUMENT]... */
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    if (argc < 4)
        return 2;
    long count = strtol(argv[1], NULL, 10);
    long slots = strtol(argv[2], NULL, 10);
    long succeeded = 0;
    for (long started = 0, ended = 0; ended < count; ended++) {
        for (; started < count && started - ended < slots; started++)
            if (posix_spawn(NULL, argv[3], NULL, NULL, argv + 3, environ) != 0)
                return 1;
        int status;
        succeeded += wait(&status) > 0 && status == 0;
    }
    printf("%ld\n", succeeded);
    return 0;
}
