/* A task that records what else is alive when it starts.
 *
 *   witness FOLDER JOB NODE SLEEP_MS [SCOPE LIMIT]...
 *
 * A task that is killed cannot record its end, so this holds a lock in each scope's file instead,
 * which the kernel drops however it dies. It appends "start JOB NODE" to FOLDER/record, then for
 * each scope " SCOPE=HOLDERS/LIMIT", where LIMIT is the highest that any holder was started under.
 */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

/* A holder locks one byte, in the row of its limit. */
enum { ROWS = 16, ROW_BYTES = 16 };

static struct flock byte_at(long offset)
{
    return (struct flock){.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = offset, .l_len = 1};
}

static void join_scope(FILE *record, const char *scope, long limit)
{
    int fd = open(scope, O_RDWR | O_CREAT, 0666);
    long holders = 1;
    long highest = limit;
    for (long from = 0; from < (long)ROWS * ROW_BYTES; from++) {
        struct flock rest = byte_at(from);
        rest.l_len = 0;
        struct flock one = byte_at(from);
        if (fcntl(fd, F_GETLK, &rest) != 0 || fcntl(fd, F_GETLK, &one) != 0)
            exit(EXIT_FAILURE);
        if (rest.l_type == F_UNLCK)
            break;
        holders += one.l_type != F_UNLCK;
        highest = one.l_type != F_UNLCK && from / ROW_BYTES > highest ? from / ROW_BYTES : highest;
    }
    struct flock own = byte_at(limit * ROW_BYTES);
    while (fcntl(fd, F_SETLK, &own) != 0)
        own.l_start++;
    fprintf(record, " %s=%ld/%ld", scope, holders, highest);
}

int main(int argc, char **argv)
{
    FILE *record = argc >= 5 && chdir(argv[1]) == 0 ? fopen("record", "a") : NULL;
    if (!record || flock(fileno(record), LOCK_EX) != 0)
        exit(EXIT_FAILURE);
    fprintf(record, "start %s %s", argv[2], argv[3]);
    for (int i = 5; i + 1 < argc; i += 2)
        join_scope(record, argv[i], strtol(argv[i + 1], NULL, 10));
    fputc('\n', record);
    fclose(record);
    usleep((useconds_t)strtol(argv[4], NULL, 10) * 1000);
    return EXIT_SUCCESS;
}
