/* Says what a task would do, and changes nothing. */
#include "sql/modes.h"
#include "sql/task.h"

#include "common/base/text.h"

#include <inttypes.h>
#include <stdio.h>

static void print_fact(const char *label, const char *text)
{
    struct buf printable = {0};
    text_add_printable(&printable, text);
    printf("  %-14s%s\n", label, buf_text(&printable));
    buf_free(&printable);
}

static bool read_record(struct task *task)
{
    struct session *session = task->session;
    const struct engine *engine = session->engine;
    bool exists = false;
    if (task->request->checkpoint == CHECKPOINT_AGENT)
        record_copy(&task->record, &task->committed);
    else if ((engine->check_records && !engine->check_records(session)) ||
             !engine->has_records(session, &exists))
        return false;
    return engine->begin(session, false) &&
           (!exists || record_peek(session, task->request, &task->record)) && task_reconcile(task);
}

static bool plan_chunk(struct task *task, const struct step *step, struct strings *end)
{
    int64_t rows;
    if (!task_describe(task, step) || !task_find_chunk(task, &rows, end))
        return false;
    char text[64];
    snprintf(text, sizeof text, "about %" PRId64, task->facts.rows);
    print_fact("key:", task->record.key);
    print_fact("rows:", text);
    return true;
}

/* Only the next step can be checked, since a later one may need what an earlier one makes. */
static bool plan_statement(struct task *task, size_t index, const struct strings *end, bool is_next)
{
    const struct engine *engine = task->session->engine;
    struct buf sql = {0};
    bool ok = task_write_statement(task, index, end, &sql);
    if (ok)
        print_fact(end ? "first chunk:" : "statement:", buf_text(&sql));
    struct lexer lexer = lexer_start(&engine->syntax, buf_text(&sql));
    if (ok && is_next && engine->explain &&
        lexer_accept(&lexer, "UPDATE DELETE INSERT SELECT WITH MERGE"))
        ok = session_do(task->session, xformat("%s %s", engine->explain, buf_text(&sql)));
    buf_free(&sql);
    return ok;
}

static bool plan_steps(struct task *task)
{
    struct strings end = {0};
    bool ok = true;
    for (size_t i = (size_t)task->record.step; ok && i < task->script.steps.count; i++) {
        const struct step *step = &task->script.steps.items[i];
        bool is_next = i == (size_t)task->record.step && step->first == 0;
        if (step->chunked && !task->has_facts)
            ok = plan_chunk(task, step, &end);
        for (size_t index = step->first; ok && index <= step->last; index++)
            ok = plan_statement(task, index, step->chunked ? &end : NULL, is_next);
    }
    strings_free(&end);
    return ok;
}

static void print_promise(const struct task *task)
{
    char *text;
    if (task->request->checkpoint == CHECKPOINT_AGENT)
        text = xstrdup("no, because the agent keeps the checkpoint");
    else if (task->facts.not_atomic)
        text = xformat("no, because %s", task->facts.not_atomic);
    else if (task->script.chunked_steps < task->script.steps.count)
        text = xstrdup("yes, except for a statement that cannot run in a transaction");
    else
        text = xstrdup("yes");
    print_fact("exactly once:", text);
    free(text);
}

static bool plan(struct task *task)
{
    if (!session_connect(task->session) || !read_record(task))
        return false;
    struct buf text = {0};
    text_add_printable(&text, task->request->node);
    puts(buf_text(&text));
    buf_truncate(&text, 0);
    buf_format(&text, "%s, after %" PRId64 " rows", task->record.done ? "done" : "under way",
               task->record.rows);
    if (record_has_work(&task->record))
        print_fact("record:", buf_text(&text));
    buf_free(&text);
    if (task->record.done)
        return true;
    if (!plan_steps(task))
        return false;
    const struct engine *engine = task->session->engine;
    if (engine->check_marking && task->has_facts && task_needs_mark(task) &&
        !engine->check_marking(task->session, &task->request->target.table))
        return false;
    print_promise(task);
    return true;
}

bool mode_plan(const struct request *request, struct error *error)
{
    struct task task = {0};
    bool ok = task_open(&task, request, error);
    if (ok) {
        ok = plan(&task);
        *error = task.session->error;
    }
    task_free(&task);
    return ok;
}
