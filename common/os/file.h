/* Whole files and folders. Errors name the path and the cause. */
#pragma once

#include "common/base/array.h"
#include "common/base/buf.h"
#include "common/base/error.h"

#include <sys/types.h>

/* Appends a file's bytes; one larger than limit is an error. */
bool file_read(const char *path, size_t limit, struct buf *out, struct error *error);
/* Replaces a file in one step that survives power loss. Only its owner can read the new one. */
bool file_replace(const char *path, const void *bytes, size_t length, struct error *error);
/* As root, gives a file or folder of root's to the owner of the folder that holds it. Whatever is
 * made in a data directory needs this, or one run under sudo would shut the service's user out. */
void file_inherit_owner(const char *path);
/* Puts a finished file in its place: calls file_inherit_owner(), renames, and makes the new name
 * durable. */
bool file_rename(const char *from, const char *to, struct error *error);
bool file_exists(const char *path);
/* The path from the root. Links are not resolved, and the file need not exist. */
char *file_absolute(const char *path);
/* Creates a folder and any missing parents. */
bool folder_create(const char *path, struct error *error);
/* Appends the entries' names, without . and .., sorted bytewise. On failure errno is set too. */
bool folder_list(const char *path, struct strings *names, struct error *error);

/* Creates a daemon's data directory and locks it. Returns a descriptor that holds the lock, or -1.
 */
int folder_claim(const char *path, const char *daemon, struct error *error);

/* Writes everything to a blocking descriptor. On failure errno tells why. */
bool fd_write_all(int fd, const void *bytes, size_t length);
/* Reads to the end of a blocking descriptor. Past limit it fails with EFBIG. */
bool fd_read_all(int fd, size_t limit, struct buf *out);
/* Closes *fd unless it is -1, and sets it to -1. */
void fd_close(int *fd);
