#include "common/net/token.h"

#include "common/base/text.h"
#include "common/os/file.h"

#include <ctype.h>
#include <sodium.h>

char *token_load(const char *path, struct error *error)
{
    struct buf file = {0};
    char *token = NULL;
    if (file_read(path, 4096, &file, error)) {
        if (text_starts_with(buf_text(&file), "\xef\xbb\xbf"))
            buf_consume(&file, 3);
        size_t length = file.length;
        const char *word = text_trim(buf_text(&file), &length);
        size_t printable = 0;
        while (printable < length && isgraph((unsigned char)word[printable]))
            printable++;
        if (length && printable == length)
            token = xstrndup(word, length);
        else
            error_set(error, "%s: a token file must hold one word of printable ASCII", path);
    }
    buf_free(&file);
    return token;
}

bool token_check(const char *path, struct error *error)
{
    char *token = path ? token_load(path, error) : NULL;
    bool ok = !path || token;
    free(token);
    return ok;
}

bool token_matches(const char *token, const char *offered)
{
    /* Comparing digests hides the length too. */
    unsigned char expected[crypto_hash_sha256_BYTES];
    unsigned char actual[crypto_hash_sha256_BYTES];
    crypto_hash_sha256(expected, (const unsigned char *)token, strlen(token));
    crypto_hash_sha256(actual, (const unsigned char *)offered, strlen(offered));
    return sodium_memcmp(expected, actual, sizeof expected) == 0;
}
