/* Takes the leases, and each job's place in its queue, across an upgrade. */
#include "agent/shared/internal.h"

static void put_json(struct buf *message, enum wire_tag tag, const struct json *value)
{
    char *text = value ? json_to_text(value) : NULL;
    wire_put_text(message, tag, text);
    free(text);
}

static struct json *get_json(struct wire message, enum wire_tag tag)
{
    struct wire text = wire_field(message, tag);
    struct error unused;
    return text.data ? json_parse(text.data, text.length, NULL, &unused) : NULL;
}

/* Nothing is asked for during an upgrade. The broker must not outlive this program, whose claims
 * are all that it knows. */
void leases_save(const struct leases *leases, struct buf *handover)
{
    struct buf saved = {0};
    if (leases->broker)
        broker_kill(leases->broker);
    put_json(handover, TAG_SHARED_STORE, leases->store);
    for (uint32_t i = 0; i < leases->held.count; i++) {
        const struct lease *lease = map_value(&leases->held, i);
        wire_begin(&saved, WIRE_HANDOVER);
        wire_put_text(&saved, TAG_JOB, task_job(lease->task));
        wire_put_text(&saved, TAG_NODE, task_node(lease->task));
        put_json(&saved, TAG_BYTES, lease->terms);
        wire_put_integer(&saved, TAG_LEASE_UNTIL_MS, lease->until_ms);
        wire_put_integer(&saved, TAG_KILLED, lease->is_lost);
        wire_put_message(handover, TAG_LEASE, &saved);
    }
    for (uint32_t i = 0; i < leases->queues.count; i++) {
        const struct queue *queue = map_value(&leases->queues, i);
        wire_begin(&saved, WIRE_HANDOVER);
        wire_put_text(&saved, TAG_JOB, map_key(&leases->queues, i));
        wire_put_integer(&saved, TAG_NUMBER, queue->ticket);
        wire_put_message(handover, TAG_TICKET, &saved);
    }
    wire_put_strings(handover, TAG_DROPPED_LEASE, &leases->to_drop);
    for (uint32_t i = 0; i < leases->dropped.count; i++)
        wire_put_text(handover, TAG_DROPPED_LEASE, map_key(&leases->dropped, i));
}

void saving_restore_leases(struct leases *leases, struct wire handover)
{
    size_t position = 0;
    leases->store = get_json(handover, TAG_SHARED_STORE);
    wire_strings(handover, TAG_DROPPED_LEASE, &leases->to_drop);
    for (struct wire saved; (saved = wire_next(handover, TAG_LEASE, &position)).data;) {
        struct lease lease = {.terms = get_json(saved, TAG_BYTES),
                              .task = tasks_find(leases->parts.tasks, wire_text(saved, TAG_JOB),
                                                 wire_text(saved, TAG_NODE)),
                              .until_ms = wire_integer(saved, TAG_LEASE_UNTIL_MS),
                              .is_lost = wire_integer(saved, TAG_KILLED)};
        if (lease.task && lease.terms)
            holding_add(leases, lease);
        else
            json_free(lease.terms);
    }
    position = 0;
    for (struct wire saved; (saved = wire_next(handover, TAG_TICKET, &position)).data;) {
        struct queue *queue = map_slot(&leases->queues, wire_text(saved, TAG_JOB), sizeof *queue);
        queue->ticket = wire_integer(saved, TAG_NUMBER);
    }
}
