#include "priority/ledger.h"

#include "common/base/log.h"
#include "common/os/file.h"
#include "priority/proc.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

enum { BOOT_ID_BYTES = 36 };

/* A file's whole content. It need not reach the disk, since a reboot ends every worker. */
struct page {
    char boot_id[BOOT_ID_BYTES];
    int32_t kind, worker, server, policy, io_priority, autogroup_nice;
    int32_t unused;
    int64_t worker_started, server_started, since;
};

static void read_boot_id(char *boot_id)
{
    struct proc_text id = {""};
    int fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);
    proc_reread(fd, &id);
    fd_close(&fd);
    memcpy(boot_id, id.text, BOOT_ID_BYTES);
}

bool ledger_add(const char *folder, const struct identity *identity, struct setting normal,
                struct ledger_entry *entry, struct error *error)
{
    struct page page = {.kind = (int32_t)identity->kind,
                        .worker = identity->worker.pid,
                        .server = identity->server.pid,
                        .policy = normal.policy,
                        .io_priority = normal.io_priority,
                        .autogroup_nice = normal.autogroup_nice,
                        .worker_started = identity->worker.started,
                        .server_started = identity->server.started,
                        .since = proc_ticks()};
    read_boot_id(page.boot_id);
    entry->path = xformat("%s/%d-%lld", folder, page.worker, identity->worker.started);
    entry->fd = open(entry->path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
    /* Another guard may settle the file before it is locked, which leaves it without a name. */
    if (entry->fd >= 0 && flock(entry->fd, LOCK_EX) == 0 && access(entry->path, F_OK) == 0 &&
        fd_write_all(entry->fd, &page, sizeof page))
        return true;
    error_set(error, "bistro-priority cannot write %s: %s", entry->path, strerror(errno));
    ledger_remove(entry);
    return false;
}

void ledger_remove(struct ledger_entry *entry)
{
    if (entry->fd >= 0)
        unlink(entry->path);
    fd_close(&entry->fd);
    replace_string(&entry->path, NULL);
}

static void restore(const struct page *page)
{
    char boot_id[BOOT_ID_BYTES];
    read_boot_id(boot_id);
    if (memcmp(boot_id, page->boot_id, sizeof boot_id) != 0)
        return;
    struct setting normal = {page->policy, page->io_priority, page->autogroup_nice};
    struct process worker;
    if (process_read(page->worker, &worker) && worker.started == page->worker_started &&
        setting_change(worker.pid, setting_for(normal, PRIORITY_READING), normal))
        log_warning("a guard was killed; its worker %d has its normal priority back", worker.pid);
    if (page->kind == PRIORITY_MYSQL)
        setting_raise_heirs(&(struct process){.pid = page->server, .started = page->server_started},
                            page->since, normal, NULL, NULL);
}

size_t ledger_settle(const char *folder)
{
    struct strings names = {0};
    struct error unused;
    size_t locked = 0;
    folder_list(folder, &names, &unused);
    for (size_t i = 0; i < names.count; i++) {
        char *path = xformat("%s/%s", folder, names.items[i]);
        int fd = open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
        struct page page;
        if (fd >= 0 && flock(fd, LOCK_EX | LOCK_NB) == 0) {
            if (read(fd, &page, sizeof page) == sizeof page)
                restore(&page);
            unlink(path);
        } else if (fd >= 0) {
            locked++;
        }
        fd_close(&fd);
        free(path);
    }
    strings_free(&names);
    return locked;
}
