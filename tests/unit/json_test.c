#include "tests/unit/unit.h"

static void assert_refused(const char *text, size_t length, const char *message)
{
    struct error error;
    assert_null(json_parse_relaxed(text, length, "f", &error));
    assert_contains(error.text, message);
}

static void each_value_knows_its_line_and_column(void **state)
{
    static const char text[] = "/* é */ {\r\n  \"é\": [1,\r\n\t{\"b\" : true}], // x\r\n}";
    struct error error;
    struct json *root = json_parse_relaxed(text, strlen(text), "f", &error);
    const struct json *array = json_get(root, "é");
    const struct json *inner = json_get(array->last, "b");
    const struct place places[] = {root->place,         array->key_place, array->place,
                                   array->first->place, inner->key_place, inner->place};
    const uint32_t expected[][2] = {{1, 9}, {2, 3}, {2, 8}, {2, 9}, {3, 3}, {3, 9}};
    for (size_t i = 0; i < COUNT_OF(places); i++) {
        assert_int_equal(places[i].line, expected[i][0]);
        assert_int_equal(places[i].column, expected[i][1]);
    }
    json_free(root);
}

static void faults_are_named_with_their_place(void **state)
{
    static const char *const cases[][2] = {
        {"{\"a\": 1,\n \"a\": 2}", "f:2:2: duplicate key \"a\"; it is also on line 1"},
        {"{\"a\": 1\n \"b\": 2}", "f:2:2: invalid JSON: a comma or a closing bracket is missing"},
        {"{\u201ca\u201d: 1}", "f:1:2: invalid JSON: this line has a curly quote"},
        {"{\"a\": \"b\u201d,\n\"c\": 1}", "f:1:7: invalid JSON: this line has a curly quote"},
        {"{'a': 1}", "f:1:2: invalid JSON: strings take double quotes"},
        {"{\"a\": \"caf\xe9\"}", "f:1:11: this byte is not UTF-8"},
        {"{\"a\": [1, 2", "the text ends too early"},
        {"{\"a\": \"b", "the text ends too early"},
        {"{} \"abc", "f:1:4: invalid JSON: there is more text after the end"},
        {"{\"a\\u0000b\": 1}", "f:1:2: a string cannot hold \\u0000"},
        {"[\"\\udc00\"]", "f:1:2: this string is not valid Unicode"},
        {"{} /* a", "f:1:4: this comment is never closed"},
        {"[,]", "f:1:"},
        {"[1,,]", "f:1:4: invalid JSON"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_refused(cases[i][0], strlen(cases[i][0]), cases[i][1]);
    assert_refused("{\"a\": 1}\0\0\0", 11, "f:1:9: a NUL byte");
}

static void nesting_stops_at_64(void **state)
{
    static char text[200000];
    memset(text, '[', sizeof text);
    assert_refused(text, sizeof text, "f:1:65: nesting is deeper than the limit of 64");
    memset(text + 64, ']', 64);
    text[128] = '\0';
    json_free(parse(text));
}

static void comment_marks_and_commas_inside_strings_stay(void **state)
{
    static const char text[] = "{\"url\": \"http://a/*b*/#c\", \"q\": \"\\\",]\", # note\n}";
    struct error error;
    struct json *root = json_parse_relaxed(text, strlen(text), "f", &error);
    assert_string_equal(json_get_string(root, "url", ""), "http://a/*b*/#c");
    assert_string_equal(json_get_string(root, "q", ""), "\",]");
    json_free(root);
}

static void output_is_valid_whatever_the_bytes_and_keeps_numbers_as_written(void **state)
{
    struct json *root = parse("{\"n\": [0.1, 12345678901234567890, 1e3]}");
    json_add_string(root, "s", "\xc0\xaf\xed\xa0\x80\"\n");
    char *text = json_to_text(root);
    assert_string_equal(
        text,
        "{\"n\":[0.1,12345678901234567890,1e3],\"s\":\"\ufffd\ufffd\ufffd\ufffd\ufffd\\\"\\n\"}");
    free(text);
    json_free(root);
}

static void the_hash_ignores_the_order_of_keys_but_not_of_items(void **state)
{
    struct json *values =
        parse("[{\"a\":1,\"b\":[1,2]}, {\"b\":[1,2],\"a\":1}, {\"a\":1,\"b\":[2,1]}]");
    assert_true(json_hash(values->first) == json_hash(values->first->next));
    assert_true(json_hash(values->first) != json_hash(values->last));
    json_free(values);
}

SUITE(suite_json, TEST(each_value_knows_its_line_and_column),
      TEST(faults_are_named_with_their_place), TEST(nesting_stops_at_64),
      TEST(comment_marks_and_commas_inside_strings_stay),
      TEST(output_is_valid_whatever_the_bytes_and_keeps_numbers_as_written),
      TEST(the_hash_ignores_the_order_of_keys_but_not_of_items));
