/* Builds the JSON tree from yajl's callbacks, adding the checks and the places that yajl lacks. */
#include "common/base/map.h"
#include "common/base/text.h"
#include "common/json/json.h"

#include <yajl/yajl_parse.h>

struct parser {
    yajl_handle yajl;
    const char *text;
    size_t length;
    size_t token_start, token_end; /* of the latest token */
    struct place place;            /* of token_start */
    struct place key_place;
    struct buf key, scalar;
    struct json *root, *open;
    unsigned depth;
    bool finishing; /* yajl's offsets no longer refer to text */
    bool refused;
    struct error *error;
};

static int refuse(struct parser *parser, struct place place, const char *cause)
{
    struct buf message = {0};
    place_write(&message, place);
    error_set(parser->error, "%s%s", buf_text(&message), cause);
    buf_free(&message);
    parser->refused = true;
    return 0;
}

/* The offset of what follows the latest token, past white space and one separator. */
static size_t next_token(const struct parser *parser)
{
    size_t at = parser->token_end;
    for (bool separated = false; at < parser->length; at++) {
        char byte = parser->text[at];
        if ((byte == ',' || byte == ':') && !separated)
            separated = true;
        else if (!byte || !strchr(" \t\r\n\f\v", byte))
            break;
    }
    return at;
}

static void move_to(struct parser *parser, size_t offset)
{
    place_advance(&parser->place, parser->text + parser->token_start, offset - parser->token_start);
    parser->token_start = offset;
}

/* yajl tells only where a token ends. */
static void locate_token(struct parser *parser)
{
    move_to(parser, next_token(parser));
    parser->token_end = parser->finishing ? parser->length : yajl_get_bytes_consumed(parser->yajl);
}

static struct json *add(struct parser *parser, enum json_type type, const char *text)
{
    locate_token(parser);
    bool is_member = json_is(parser->open, JSON_OBJECT);
    struct json *value =
        json_add(parser->open, is_member ? buf_text(&parser->key) : NULL, type, text);
    value->place = parser->place;
    value->key_place = is_member ? parser->key_place : parser->place;
    if (!parser->root)
        parser->root = value;
    return value;
}

static const char *keep(struct buf *buf, const void *bytes, size_t length)
{
    buf_truncate(buf, 0);
    buf_add(buf, bytes, length);
    return buf->data;
}

static int check_string(struct parser *parser, const struct buf *string)
{
    if (strlen(string->data) < string->length)
        return refuse(parser, parser->place, "a string cannot hold \\u0000");
    if (utf8_valid_length(string->data, string->length) < string->length)
        return refuse(parser, parser->place, "this string is not valid Unicode");
    return 1;
}

static int on_null(void *parser)
{
    add(parser, JSON_NULL, NULL);
    return 1;
}

static int on_bool(void *parser, int value)
{
    add(parser, JSON_BOOL, value ? "true" : "false");
    return 1;
}

static int on_number(void *context, const char *bytes, size_t length)
{
    struct parser *parser = context;
    add(parser, JSON_NUMBER, keep(&parser->scalar, bytes, length));
    return 1;
}

static int on_string(void *context, const unsigned char *bytes, size_t length)
{
    struct parser *parser = context;
    add(parser, JSON_STRING, keep(&parser->scalar, bytes, length));
    return check_string(parser, &parser->scalar);
}

static int on_key(void *context, const unsigned char *bytes, size_t length)
{
    struct parser *parser = context;
    locate_token(parser);
    parser->key_place = parser->place;
    keep(&parser->key, bytes, length);
    return check_string(parser, &parser->key);
}

static int open_container(struct parser *parser, enum json_type type)
{
    parser->open = add(parser, type, NULL);
    if (++parser->depth > JSON_MAX_DEPTH)
        return refuse(parser, parser->place, "nesting is deeper than the limit of 64");
    return 1;
}

static int on_object(void *parser)
{
    return open_container(parser, JSON_OBJECT);
}

static int on_array(void *parser)
{
    return open_container(parser, JSON_ARRAY);
}

static int check_keys_differ(struct parser *parser, const struct json *object)
{
    struct map seen = {0};
    JSON_EACH (member, object) {
        uint32_t count = seen.count;
        if (map_add(&seen, member->key) < count) {
            char *cause = xformat("duplicate key \"%s\"; it is also on line %u", member->key,
                                  json_get(object, member->key)->key_place.line);
            refuse(parser, member->key_place, cause);
            free(cause);
            break;
        }
    }
    map_free(&seen, NULL);
    return !parser->refused;
}

static int on_close(void *context)
{
    struct parser *parser = context;
    const struct json *closed = parser->open;
    locate_token(parser);
    parser->open = closed->parent;
    parser->depth--;
    return closed->type == JSON_ARRAY || closed->count < 2 || check_keys_differ(parser, closed);
}

static bool line_has_curly_quote(const char *text, size_t length)
{
    const char *end = memchr(text, '\n', length);
    length = end ? (size_t)(end - text) : length;
    return memmem(text, length, "\u201c", 3) || memmem(text, length, "\u201d", 3);
}

static void explain_syntax_error(struct parser *parser)
{
    unsigned char *message = yajl_get_error(parser->yajl, 0, NULL, 0);
    const char *cause = strstr((const char *)message, "error: ");
    cause = cause ? cause + strlen("error: ") : (const char *)message;
    char *own = xformat("invalid JSON: %.*s", (int)strcspn(cause, "\n"), cause);

    move_to(parser, next_token(parser));
    const char *rest = parser->text + parser->token_start;
    size_t left = parser->length - parser->token_start;
    if (line_has_curly_quote(rest, left))
        cause = "invalid JSON: this line has a curly quote; use straight quotes (\")";
    else if (left && *rest == '\'')
        cause = "invalid JSON: strings take double quotes (\"), not single ones";
    else if (parser->finishing)
        cause =
            "invalid JSON: the text ends too early; is it half written, or is a bracket missing?";
    else if (strstr(own, "after key and value") || strstr(own, "after array element"))
        cause = "invalid JSON: a comma or a closing bracket is missing before this";
    else if (strstr(own, "invalid character inside string"))
        cause = "invalid JSON: this string lacks its closing quote, or holds a tab or line break";
    else
        cause = own;
    refuse(parser, parser->place, cause);
    free(own);
    yajl_free_error(parser->yajl, message);
}

struct json *json_parse(const char *text, size_t length, const char *file, struct error *error)
{
    static const yajl_callbacks callbacks = {
        .yajl_null = on_null,
        .yajl_boolean = on_bool,
        .yajl_number = on_number,
        .yajl_string = on_string,
        .yajl_start_map = on_object,
        .yajl_map_key = on_key,
        .yajl_end_map = on_close,
        .yajl_start_array = on_array,
        .yajl_end_array = on_close,
    };
    struct parser parser = {.text = text, .length = length, .place = {file, 1, 1}, .error = error};
    parser.yajl = must(yajl_alloc(&callbacks, NULL, &parser));
    /* yajl's own check for trailing text lets an unfinished string through; ours is below. */
    yajl_config(parser.yajl, yajl_allow_trailing_garbage, 1);

    yajl_status status = yajl_parse(parser.yajl, (const unsigned char *)text, length);
    if (status == yajl_status_ok) {
        parser.finishing = true;
        status = yajl_complete_parse(parser.yajl);
    }
    size_t left = length - parser.token_end;
    const char *rest = text_trim(text + parser.token_end, &left);
    if (status != yajl_status_ok && !parser.refused) {
        explain_syntax_error(&parser);
    } else if (left && !parser.refused) {
        move_to(&parser, (size_t)(rest - text));
        refuse(&parser, parser.place,
               "invalid JSON: there is more text after the end of the value");
    }
    yajl_free(parser.yajl);
    buf_free(&parser.key);
    buf_free(&parser.scalar);
    if (!parser.refused)
        return parser.root;
    json_free(parser.root);
    return NULL;
}
