#include "ctl/command.h"

#include "common/base/units.h"

const char *flag_text(const struct invocation *invocation, const char *key)
{
    return json_get_string(invocation->flags, key, NULL);
}

bool flag_is_on(const struct invocation *invocation, const char *key)
{
    return json_get_bool(invocation->flags, key, false);
}

struct flag_name flag_name(const char *key)
{
    struct flag_name name = {""};
    for (size_t i = 0; key[i] && i < sizeof name.text - 1; i++)
        name.text[i] = (char)(key[i] == '_' ? '-' : key[i]);
    return name;
}

bool flag_seconds(struct invocation *invocation, const char *key, double *seconds)
{
    if (!flag_text(invocation, key) || duration_parse(flag_text(invocation, key), seconds))
        return true;
    invocation->failure_status = EXIT_USAGE;
    return FAIL(&invocation->error, "--%s takes a time such as 90s, 10m, 1h30m or 7d, not \"%s\"%s",
                flag_name(key).text, flag_text(invocation, key),
                duration_advice(flag_text(invocation, key)));
}

void pass_flags(const struct invocation *invocation, struct buf *path, const char *const *keys)
{
    for (; keys && *keys; keys++) {
        client_add_parameter(path, *keys, flag_text(invocation, *keys));
        JSON_EACH (item, json_get(invocation->flags, *keys))
            client_add_parameter(path, *keys, item->text);
    }
}

bool call_and_show(struct invocation *invocation, const char *path, struct json *body,
                   show_function *show)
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

bool get_and_show(struct invocation *invocation, const char *route, show_function *show)
{
    struct buf path = {0};
    buf_add_text(&path, route);
    client_add_parameter(&path, "job", invocation->arguments[0]);
    client_add_parameter(&path, "node", invocation->arguments[0] ? invocation->arguments[1] : NULL);
    pass_flags(invocation, &path, invocation->command->flags);
    bool ok = call_and_show(invocation, path.data, NULL, show);
    buf_free(&path);
    return ok;
}

struct json *body_of_arguments(const struct invocation *invocation)
{
    struct json *body = json_new_object();
    if (invocation->arguments[0])
        json_add_string(body, "job", invocation->arguments[0]);
    if (invocation->arguments[0] && invocation->arguments[1])
        json_add_string(body, "node", invocation->arguments[1]);
    return body;
}
