# shellcheck shell=sh
# Shared by the scripts beside it.

set -eu

# The only option file that the clients read.
options=${BISTRO_MYSQL_CNF:-/etc/bistro/mysql.cnf}
# Marks this task's queries, for `cancel`. A lock's name may have only 64 characters, hence the hash.
mark=bistro-$(printf %s "${BISTRO_JOB-}/${BISTRO_NODE-}" | sha256sum | cut -c-32)

# client MARIADB_PROGRAM MYSQL_PROGRAM [ARGUMENT]...
client() {
    program=$(command -v "$1") || program=$2
    shift 2
    "$program" --defaults-file="$options" --default-character-set=utf8mb4 "$@"
}

# Runs standard input. MySQL skips a /*M! comment */, and MariaDB skips a /*!80000 comment */.
sql() {
    client mariadb mysql --batch --raw --binary-mode --skip-column-names --skip-reconnect "$@"
}

die() {
    printf '%s\n' "$1" >&2
    exit 1
}

# Prints $1 as a string that means the same in every sql_mode.
literal() {
    printf "_utf8mb4 x'%s'" "$(printf %s "$1" | od -An -v -tx1 | tr -d ' \n')"
}

identifier() {
    # shellcheck disable=SC2016
    printf '%s\n' "$1" | LC_ALL=C sed 's/`/``/g; 1s/^/`/; $s/$/`/'
}

# Prints what `list` escaped. The server allows no name to end in white space, so none is lost.
unescape() {
    printf %b "$(printf '%s\n' "$1" | LC_ALL=C sed 's/\\/\\\\/g; s/%09/\\t/g; s/%0A/\\n/g
        s/%0D/\\r/g; s/%20/ /g; s/%2E/./g; s|%2F|/|g; s/%25/%/g')"
}

# Like sql, for a task, in the database of the node $1. The session holds the lock $mark. It does
# not wait long for other locks, as live queries may be queueing behind it. The job's
# timeout_sec replaces the server's limit on a statement's time.
task_sql() {
    sql --database="$(unescape "${1%%.*}")" --init-command="SET autocommit = 1,
        lock_wait_timeout = 5, innodb_lock_wait_timeout = 5, @marked = GET_LOCK('$mark', 86400)
        /*M! , max_statement_time = 0 */ /*!80000 , max_execution_time = 0 */"
}

# Of every source.
replica_status() {
    echo 'SHOW /*M! ALL REPLICAS */ /*!80022 REPLICA */ STATUS' | sql --vertical --column-names
}

# Prints 1 if the server is read-only or is set up to replicate, else 0.
is_replica() {
    sources=$(replica_status) || exit
    if [ "$sources" ]; then
        echo 1
    else
        echo "SELECT CONCAT(@@read_only) NOT IN ('0', 'OFF')" | sql
    fi
}

# For tasks that write. The throttle's reading may be old, and a replica need not refuse a write.
require_primary() {
    replica=$(is_replica)
    [ "$replica" = 0 ] || die "this server is a replica, or read-only"
}
