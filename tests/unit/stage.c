#include "tests/unit/stage.h"

void stage_init(struct stage *stage, const struct policy *policy, size_t job_count,
                uint32_t node_count)
{
    static char *const job_names[STAGE_JOBS] = {"a", "b", "c"};
    struct draft draft;
    draft_init(&draft, "host");
    for (uint32_t i = 0; i < node_count; i++) {
        char *name = xformat("n%u", i);
        draft_add(&draft, 0, name);
        free(name);
    }
    *stage = (struct stage){.sched = sched_new(7),
                            .resources = {{.name = "first", .limit = AMOUNT_ONE},
                                          {.name = "second", .limit = AMOUNT_ONE}}};
    for (size_t i = 0; i < 2; i++)
        stage->resource_list[i] = &stage->resources[i];
    for (size_t i = 0; i < STAGE_JOBS; i++) {
        stage->demands[i][0] = AMOUNT_ONE;
        stage->jobs[i] = (struct job_spec){.name = job_names[i],
                                           .runnable = true,
                                           .level = 1,
                                           .priority = 1,
                                           .demands = stage->demands[i],
                                           .reserve_after_ms = -1};
        stage->job_list[i] = &stage->jobs[i];
    }
    stage->model = (struct model){tree_from_draft(&draft, ORDER_ORIGINAL, 0),
                                  policy,
                                  stage->resource_list,
                                  2,
                                  stage->job_list,
                                  job_count};
}

void stage_apply(struct stage *stage)
{
    sched_configure(stage->sched, &stage->model);
}

void stage_free(struct stage *stage)
{
    sched_free(stage->sched);
    tree_free((struct tree *)stage->model.tree);
}

char job_letter(const struct run *run)
{
    return (char)(run ? sched_job_name(run->job)[0] : '-');
}
