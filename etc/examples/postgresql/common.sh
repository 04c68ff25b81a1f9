# shellcheck shell=sh
# Shared by the scripts beside it.

set -eu

# Marks this task's connections, for `cancel`. The server keeps only 63 bytes of it, hence the hash.
application=bistro-$(printf %s "${BISTRO_JOB-}/${BISTRO_NODE-}" | sha256sum | cut -c-32)
dbname=postgres

# Prints a URL with no host or user. Unlike PGDATABASE and PGAPPNAME, it wins over a service file.
connection() {
    printf 'postgresql:///?application_name=%s&dbname=%s' "$application" \
        "$(printf %s "$dbname" | od -An -v -tx1 | tr -d '\n' | tr ' ' %)"
}

# Runs standard input. There, :'name' and :"name" quote the value of each --set=name=value.
# The job's timeout_sec replaces the database's and the role's timeouts. With row_security off, a
# policy that would hide rows is an error.
sql() {
    psql --dbname="$(connection)&client_encoding=UTF8" --no-psqlrc --no-password --quiet \
        --no-align --tuples-only --set=ON_ERROR_STOP=1 --set=VERBOSITY=terse "$@" \
        --command='SET statement_timeout = 0; SET lock_timeout = 0; SET row_security = off' --file=-
}

die() {
    printf '%s\n' "$1" >&2
    exit 1
}

# Sets $name to what `list` escaped. The dot keeps the shell from dropping a final newline.
unescape() {
    name=$(printf '%s.\n' "$1" | LC_ALL=C sed 's/\\/\\\\/g; s/%09/\\t/g; s/%0A/\\n/g; s/%0D/\\r/g
        s/%20/ /g; s/%2E/./g; s|%2F|/|g; s/%25/%/g')
    name=$(printf %b "$name")
    name=${name%.}
}

use_database() {
    unescape "$1"
    dbname=$name
}

# Like sql, for the node DATABASE.SCHEMA.TABLE: the table is :"schema".:"table".
sql_on_table() {
    use_database "${1%%.*}"
    rest=${1#*.}
    shift
    unescape "${rest%.*}"
    set -- --set=schema="$name" "$@"
    unescape "${rest#*.}"
    sql --set=table="$name" "$@"
}
