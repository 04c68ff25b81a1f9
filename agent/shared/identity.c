#include "agent/shared/identity.h"

#include "common/base/hash.h"
#include "common/os/file.h"

#include <sys/stat.h>

void identity_add(struct json *object, const struct daemon_settings *settings)
{
    struct buf boot = {0};
    struct error unused;
    struct stat folder;
    json_add_string(object, "host", settings->name);
    if (file_read("/proc/sys/kernel/random/boot_id", 256, &boot, &unused) && boot.length &&
        stat(settings->data_dir, &folder) == 0) {
        buf_format(&boot, "%ju %ju %s %s", (uintmax_t)folder.st_dev, (uintmax_t)folder.st_ino,
                   settings->data_dir, settings->name);
        json_add_id(object, "owner", hash_text(0, boot.data));
    }
    buf_free(&boot);
}
