/* Replays the fuzzers' seeds and findings. The targets abort if a property fails. */
#include "tests/unit/unit.h"

#include "common/os/file.h"
#include "tests/fuzz/targets.h"

static void every_kept_fuzz_input_is_handled(void **state)
{
    for (const struct fuzz_target *target = fuzz_targets; target->name; target++) {
        char *folder = xformat("%s/tests/fuzz/corpus/%s", SOURCE_ROOT, target->name);
        struct strings names = {0};
        struct error error;
        assert_true(folder_list(folder, &names, &error) && names.count > 0);
        for (size_t i = 0; i < names.count; i++) {
            char *path = xformat("%s/%s", folder, names.items[i]);
            struct buf input = {0};
            assert_true(file_read(path, 1 << 20, &input, &error));
            /* A file whose name says so must be accepted, or the seeds would reach little. */
            assert_int_equal(target->run(buf_text(&input), input.length),
                             strncmp(names.items[i], "good-", 5) == 0);
            buf_free(&input);
            free(path);
        }
        strings_free(&names);
        free(folder);
    }
}

SUITE(suite_corpus, TEST(every_kept_fuzz_input_is_handled));
