#include "tests/unit/unit.h"

#include "agent/sched/bitset.h"
#include "common/base/hash.h"
#include "common/base/map.h"
#include "common/base/text.h"
#include "nodesrc/times.h"

#include <stdio.h>

static void map_agrees_with_an_array_through_insertions_and_removals(void **state)
{
    enum { KEYS = 300 };
    static int values[KEYS];
    bool present[KEYS] = {false};
    struct map map = {0};
    uint64_t random = 1;
    uint32_t count = 0;
    for (int step = 0; step < 50000; step++) {
        size_t index = random_next(&random) % KEYS;
        char key[16];
        snprintf(key, sizeof key, "key%zu", index);
        assert_ptr_equal(map_get(&map, key), present[index] ? &values[index] : NULL);
        count -= present[index];
        present[index] = random_next(&random) % 2;
        count += present[index];
        if (present[index])
            map_put(&map, key, &values[index]);
        else
            map_remove(&map, key);
        assert_int_equal(map.count, count);
    }
    map_free(&map, NULL);
}

static void bitset_finds_the_next_member_across_tiers(void **state)
{
    static const uint32_t sizes[] = {1, 63, 64, 65, 4095, 4096, 4097, 300000};
    uint64_t random = 2;
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct bitset set;
        bitset_init(&set, sizes[i]);
        uint32_t members[3] = {0};
        for (int step = 0; step < 3000; step++) {
            for (size_t j = 0; j < COUNT_OF(members); j++)
                bitset_put(&set, members[j], false);
            uint32_t from = (uint32_t)(random_next(&random) % (sizes[i] + 1));
            uint32_t expected = BITSET_NONE;
            for (size_t j = 0; j < COUNT_OF(members); j++) {
                members[j] = (uint32_t)(random_next(&random) % sizes[i]);
                bitset_put(&set, members[j], true);
                expected = members[j] >= from && members[j] < expected ? members[j] : expected;
            }
            assert_int_equal(bitset_next(&set, from), expected);
        }
        bitset_free(&set);
    }
}

/* The values were worked out separately, from the definitions of FNV-1a and SplitMix64's mixer. */
static void the_stable_hash_never_changes(void **state)
{
    assert_int_equal(hash_text(0, "shard1"), UINT64_C(0x106850eba08e35de));
    assert_int_equal(hash_text(hash_text(0, "backfill"), "shard1"), UINT64_C(0x9abb2ac64ffc2862));
}

static void amounts_are_exact_to_four_decimals(void **state)
{
    static const char *const exact[][2] = {
        {"0", "0"},
        {"3", "3"},
        {"0.1", "0.1"},
        {"0.0001", "0.0001"},
        {"2.50", "2.5"},
        {"1e3", "1000"},
        {"0.30000000000000004", "0.3"},
        {"2147483647", "2147483647"},
        {"99999999999.9999", "99999999999.9999"},
    };
    static const char *const refused[][2] = {
        {"0.00001", "four decimals"}, {"1.23456", "four decimals"}, {"-1", "negative"},
        {"1e15", "largest"},          {"nan", "not a number"},      {"1,5", "not a number"},
    };
    amount value;
    struct error error;
    for (size_t i = 0; i < COUNT_OF(exact); i++) {
        assert_true(amount_parse(exact[i][0], &value, &error));
        assert_string_equal(amount_format(value).text, exact[i][1]);
    }
    for (size_t i = 0; i < COUNT_OF(refused); i++) {
        assert_false(amount_parse(refused[i][0], &value, &error));
        assert_contains(error.text, refused[i][1]);
    }
}

static void text_for_a_terminal_has_no_control_characters(void **state)
{
    struct buf out = {0};
    text_add_printable(&out, "a\033[2J\n\xff\xc2\x9b é");
    assert_string_equal(out.data, "a\\x1b[2J\\n\\xff\\xc2\\x9b é");
    buf_free(&out);
}

static void slips_get_a_suggestion_and_other_words_do_not(void **state)
{
    static const char *const known[] = {"filters",     "owner",      "io",
                                        "timeout_sec", "depends_on", NULL};
    static const char *const slips[][2] = {{"filtres", "filters"},
                                           {"Owner", "owner"},
                                           {"iops", "io"},
                                           {"timeout", "timeout_sec"},
                                           {"depends-on", "depends_on"}};
    for (size_t i = 0; i < COUNT_OF(slips); i++)
        assert_string_equal(suggest(slips[i][0], known).best, slips[i][1]);
    assert_null(suggest("description", known).best);
    assert_null(suggest("team", known).best);
}

static void a_regular_schedule_of_times_takes_one_run_and_stays_exact(void **state)
{
    struct times times = {0};
    for (int64_t time = 600; time <= 6000000; time += 600)
        times_add(&times, time);
    assert_int_equal(times.runs.count, 1);
    times_add(&times, 7);
    assert_true(times_contain(&times, 1200) && times_contain(&times, 7));
    assert_false(times_contain(&times, 1201) || times_contain(&times, 0) ||
                 times_contain(&times, 6000600));
    times_free(&times);
}

SUITE(suite_common, TEST(map_agrees_with_an_array_through_insertions_and_removals),
      TEST(bitset_finds_the_next_member_across_tiers), TEST(the_stable_hash_never_changes),
      TEST(amounts_are_exact_to_four_decimals), TEST(text_for_a_terminal_has_no_control_characters),
      TEST(slips_get_a_suggestion_and_other_words_do_not),
      TEST(a_regular_schedule_of_times_takes_one_run_and_stays_exact));
