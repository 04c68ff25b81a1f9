/* Each name is a fact, "host/NAME", whose value is its place in the order. */
#include "agent/store/host_names.h"

#include "agent/store/rows.h"

void host_names_read(struct sql *sql, struct strings *names)
{
    for (sqlite3_stmt *rows = sql_query(
             sql, "SELECT substr(name, 6) FROM facts WHERE instr(name, 'host/') = 1 ORDER BY value",
             "");
         sql_step(sql, rows);)
        strings_add(names, sql_text(rows, 0));
}

void host_names_save(struct statuses *statuses, const char *name)
{
    rows_change(statuses,
                "REPLACE INTO facts SELECT 'host/' || ?, coalesce(max(value), 0) + 1 FROM facts "
                "WHERE instr(name, 'host/') = 1",
                "s", name);
}

int64_t host_names_count_stranded(struct sql *sql, const char *job, const char *old_name,
                                  const char *new_name,
                                  bool (*is_present)(const void *context, const char *node),
                                  const void *context)
{
    int64_t count = 0;
    for (sqlite3_stmt *rows =
             sql_query(sql,
                       "SELECT node FROM statuses AS old WHERE job = ?1 AND state = 'done' AND "
                       "instr(node, ?2)"
                       " AND NOT EXISTS (SELECT 1 FROM statuses WHERE job = ?1 AND state = 'done'"
                       "  AND node = replace(old.node, ?2, ?3))",
                       "sss", job, old_name, new_name);
         sql_step(sql, rows);)
        count += !is_present(context, sql_text(rows, 0));
    return count;
}
