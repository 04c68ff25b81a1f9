#include "ctl/command.h"

const char *flag_text(const struct invocation *invocation, const char *key)
{
    return json_get_string(invocation->flags, key, NULL);
}

void pass_flags(const struct invocation *invocation, struct buf *path, const char *const *keys)
{
    for (; *keys; keys++)
        client_add_parameter(path, *keys, flag_text(invocation, *keys));
}

bool call_and_show(struct invocation *invocation, const char *path, struct json *body,
                   void (*show)(const struct invocation *invocation, const struct json *reply))
{
    struct json *reply = client_call(invocation->client, path, body, &invocation->error);
    json_free(body);
    if (!reply)
        return false;
    if (invocation->json)
        print_json(reply);
    else
        show(invocation, reply);
    json_free(reply);
    return true;
}
