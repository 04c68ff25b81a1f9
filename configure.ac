AC_INIT([bistro-fleet], [0.1.0])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_SRCDIR([agent/main.c])
AM_INIT_AUTOMAKE([foreign subdir-objects -Wall])
AM_SILENT_RULES([yes])

AC_PROG_CC
AM_PROG_AR
AC_PROG_RANLIB
AC_SYS_LARGEFILE
PKG_PROG_PKG_CONFIG

PKG_CHECK_MODULES([EVENT], [libevent >= 2.1])
PKG_CHECK_MODULES([YAJL], [yajl >= 2.0])
PKG_CHECK_MODULES([SQLITE], [sqlite3 >= 3.24])
PKG_CHECK_MODULES([NANOMSG], [nanomsg >= 1.1])
PKG_CHECK_MODULES([PCRE2], [libpcre2-8 >= 10.34])
PKG_CHECK_MODULES([SODIUM], [libsodium])
PKG_CHECK_MODULES([CURL], [libcurl >= 7.40])

# Only `make check` needs these, and it fails without them.
PKG_CHECK_MODULES([CMOCKA], [cmocka], [], [AC_MSG_WARN([cmocka is missing, so the tests will not build])])
AC_ARG_VAR([PYTHON], [a Python 3 that has pytest, for the system tests])
AC_MSG_CHECKING([for a Python with pytest])
for candidate in "$PYTHON" /usr/bin/python3 python3; do
    if test -n "$candidate" && "$candidate" -c 'import pytest' 2>/dev/null; then
        PYTHON=$candidate
        break
    fi
done
: "${PYTHON:=python3}"
AC_MSG_RESULT([$PYTHON])

AC_ARG_ENABLE([werror], [AS_HELP_STRING([--enable-werror], [treat warnings as errors])])
AC_ARG_ENABLE([sanitizers], [AS_HELP_STRING([--enable-sanitizers], [build with AddressSanitizer and UndefinedBehaviorSanitizer])])

# Callbacks get parameters that they do not need, so an unused one is no warning.
WARNING_CFLAGS="-std=c11 -Wall -Wextra -Wshadow -Wformat=2 -Wstrict-prototypes -Wmissing-prototypes -Wno-unused-parameter"
AS_IF([test "x$enable_werror" = xyes], [WARNING_CFLAGS="$WARNING_CFLAGS -Werror"])
AS_IF([test "x$enable_sanitizers" = xyes],
      [SANITIZER_CFLAGS="-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer"])
AC_SUBST([WARNING_CFLAGS])
AC_SUBST([SANITIZER_CFLAGS])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
