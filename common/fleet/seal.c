#include "common/fleet/seal.h"

#include "common/base/text.h"
#include "common/net/address.h"
#include "common/os/file.h"

#include <sodium.h>

enum {
    TOPIC_BYTES = sizeof SEAL_TOPIC - 1,
    BOX_OFFSET = TOPIC_BYTES + crypto_secretbox_NONCEBYTES,
    TEXT_OFFSET = BOX_OFFSET + crypto_secretbox_MACBYTES,
    KEY_DIGITS = 2 * SEAL_KEY_BYTES,
};

static void start_library(void)
{
    if (sodium_init() < 0)
        abort();
}

bool keys_load(const char *path, struct keys *keys, struct error *error)
{
    *keys = (struct keys){0};
    if (!path)
        return true;
    start_library();
    struct buf file = {0};
    bool ok = file_read(path, 4096, &file, error);
    bool well_formed = true;
    char *rest = file.data;
    for (char *word; ok && well_formed && (word = strsep(&rest, " \t\r\n"));) {
        if (*word)
            well_formed = keys->count < COUNT_OF(keys->items) && strlen(word) == KEY_DIGITS &&
                          sodium_hex2bin(keys->items[keys->count++], SEAL_KEY_BYTES, word,
                                         KEY_DIGITS, NULL, NULL, NULL) == 0;
    }
    if (ok && (!well_formed || !keys->count))
        ok = FAIL(error,
                  "%s: a key file must hold one or two lines of 64 hexadecimal digits; make one "
                  "with `bistroctl keygen`",
                  path);
    buf_free(&file);
    return ok;
}

char *keys_generate(void)
{
    unsigned char key[SEAL_KEY_BYTES];
    char text[KEY_DIGITS + 1];
    start_library();
    crypto_secretbox_keygen(key);
    return xformat("%s\n", sodium_bin2hex(text, sizeof text, key, sizeof key));
}

bool keys_check_address(const char *url, const char *key_file, bool insecure, struct error *error)
{
    struct address address;
    if (!address_parse_url(url, REPORT_PORT, &address, error))
        return false;
    return key_file || insecure || address_is_local(&address) ||
           FAIL(error,
                "%s is beyond loopback, which requires --key-file (see `bistroctl keygen`) or "
                "--insecure",
                url);
}

void seal_close(const struct keys *keys, struct buf *message)
{
    if (!keys->count)
        return;
    unsigned char header[TEXT_OFFSET] = SEAL_TOPIC;
    randombytes_buf(header + TOPIC_BYTES, crypto_secretbox_NONCEBYTES);
    struct buf sealed = {0};
    buf_add(&sealed, header, sizeof header);
    buf_add(&sealed, message->data, message->length);
    unsigned char *bytes = (unsigned char *)sealed.data;
    crypto_secretbox_easy(bytes + BOX_OFFSET, bytes + TEXT_OFFSET, message->length,
                          bytes + TOPIC_BYTES, keys->items[0]);
    buf_free(message);
    *message = sealed;
}

bool seal_open(const struct keys *keys, struct buf *message, struct error *error)
{
    bool is_sealed = message->length >= TEXT_OFFSET && text_starts_with(message->data, SEAL_TOPIC);
    if (!keys->count)
        return !is_sealed || FAIL(error, "it is sealed, and there is no --key-file here");
    if (!is_sealed)
        return FAIL(error, "it is not sealed; give its sender the fleet's --key-file");
    unsigned char *bytes = (unsigned char *)message->data;
    for (unsigned i = 0; i < keys->count; i++) {
        /* This writes nothing unless the key is right. */
        if (crypto_secretbox_open_easy(bytes + TEXT_OFFSET, bytes + BOX_OFFSET,
                                       message->length - BOX_OFFSET, bytes + TOPIC_BYTES,
                                       keys->items[i]) == 0) {
            buf_consume(message, TEXT_OFFSET);
            return true;
        }
    }
    return FAIL(error, "it was sealed with the wrong key, or altered");
}
