#include "agent/runner/acl.h"

#include <endian.h>
#include <errno.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <stdint.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>

#define ATTRIBUTE "system.posix_acl_access"
#define NO_ID ((uint32_t)ACL_UNDEFINED_ID)

/* More than fit in a block of ext4. */
enum { MAX_ENTRIES = 512 };

struct acl {
    size_t count;
    /* As the kernel takes it: little-endian, and in the order of tags. */
    struct {
        struct posix_acl_xattr_header header;
        struct posix_acl_xattr_entry entries[MAX_ENTRIES];
    } stored;
};

/* Adds permissions to an entry, which is made if need be. */
static void allow(struct acl *acl, uint16_t tag, uint32_t id, unsigned permissions)
{
    struct posix_acl_xattr_entry *at = acl->stored.entries;
    const struct posix_acl_xattr_entry *end = at + acl->count;
    while (at < end &&
           (le16toh(at->e_tag) < tag || (le16toh(at->e_tag) == tag && le32toh(at->e_id) < id)))
        at++;
    if (at == end || le16toh(at->e_tag) != tag || le32toh(at->e_id) != id) {
        memmove(at + 1, at, (size_t)(end - at) * sizeof *at);
        *at = (struct posix_acl_xattr_entry){.e_tag = htole16(tag), .e_id = htole32(id)};
        acl->count++;
    }
    at->e_perm |= htole16(permissions & 7);
}

bool acl_let_search(int folder, uid_t uid)
{
    struct acl acl = {.stored.header.a_version = htole32(POSIX_ACL_XATTR_VERSION)};
    const size_t entry_size = sizeof *acl.stored.entries;
    struct stat status;
    if (fstat(folder, &status) != 0)
        return false;
    /* This leaves room for the user and the mask. */
    ssize_t size = fgetxattr(folder, ATTRIBUTE, &acl.stored, sizeof acl.stored - 2 * entry_size);
    if (size >= 0) {
        acl.count = ((size_t)size - sizeof acl.stored.header) / entry_size;
    } else if (errno == ENODATA) {
        allow(&acl, ACL_USER_OBJ, NO_ID, status.st_mode >> 6);
        allow(&acl, ACL_GROUP_OBJ, NO_ID, status.st_mode >> 3);
        allow(&acl, ACL_OTHER, NO_ID, status.st_mode);
    } else {
        return false;
    }
    allow(&acl, ACL_USER, uid, ACL_EXECUTE);
    allow(&acl, ACL_MASK, NO_ID, status.st_mode >> 3 | ACL_EXECUTE);
    return fsetxattr(folder, ATTRIBUTE, &acl.stored,
                     sizeof acl.stored.header + acl.count * entry_size, 0) == 0;
}
