# shellcheck shell=bash
# Shared by the scripts: moves to the top of the tree, and installs what they need.

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

die() {
    echo "$(basename "$0"): $*" >&2
    exit 1
}

is_installed() {
    [ "$(dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null | grep -cx installed)" -gt 0 ]
}

# Installs those of the Debian packages that are missing.
need_packages() {
    if ! command -v apt-get >/dev/null || ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian or Ubuntu, so nothing is installed for you. If a step below fails,"
        echo "install your distribution's equivalents of: $*"
        return
    fi
    local missing=() as_root=() package
    for package in "$@"; do
        is_installed "$package" || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    echo "Installing missing packages: ${missing[*]}"
    if [ "$(id -u)" != 0 ]; then
        command -v sudo >/dev/null || die "there is no sudo; as root, run: apt-get install ${missing[*]}"
        as_root=(sudo)
    fi
    "${as_root[@]}" apt-get update -qq || echo "The package lists could not all be updated; trying anyway."
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null ||
        die "could not install: ${missing[*]}"
}

# Debian's own, which is the one that sees Debian's Python packages.
system_python() {
    if [ -x /usr/bin/python3 ]; then echo /usr/bin/python3; else echo python3; fi
}

# The last release, from which upgrades are tested.
released=8f60d9e

# Builds its programs in build-released/, unless there is no history to take it from.
build_released() {
    [ "$(cat build-released/commit 2>/dev/null)" != $released ] || return 0
    git cat-file -e $released 2>/dev/null || return 0
    echo "Building the release $released in build-released/ ..."
    rm -rf build-released
    mkdir build-released
    git archive $released | tar -xf - -C build-released
    (cd build-released && autoreconf --install && ./configure CFLAGS=-O0 && make -j"$(nproc)") \
        >build-released/log 2>&1 || die "could not build it; see build-released/log"
    echo $released >build-released/commit
}
