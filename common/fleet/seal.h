/* Encrypts and authenticates messages under a fleet key. */
#pragma once

#include "common/base/buf.h"
#include "common/base/error.h"

#define SEAL_TOPIC "bistro.sealed.1 "
#define SEAL_KEY_BYTES 32

/* The first key seals; either opens, which allows rotation. With none, messages go as they are. */
struct keys {
    unsigned count;
    unsigned char items[2][SEAL_KEY_BYTES];
};

/* Reads one key a line, in hexadecimal. A NULL path gives no keys. */
bool keys_load(const char *path, struct keys *keys, struct error *error);
/* A new key, as a line for a key file. */
char *keys_generate(void);
/* Whether reports may go to or come from a nanomsg address: beyond loopback there must be a key. */
bool keys_check_address(const char *url, const char *key_file, bool insecure, struct error *error);

/* Both replace the message in place. */
void seal_close(const struct keys *keys, struct buf *message);
bool seal_open(const struct keys *keys, struct buf *message, struct error *error);
