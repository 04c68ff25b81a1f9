AC_INIT([bistro-fleet], [0.1.0])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_SRCDIR([agent/main.c])
AM_INIT_AUTOMAKE([foreign subdir-objects tar-ustar -Wall])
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
PKG_CHECK_MODULES([LIBPQ], [libpq >= 12])
PKG_CHECK_MODULES([MARIADB], [libmariadb])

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

# BISTRO_TRY_FLAGS(VARIABLE, FLAGS) adds FLAGS to VARIABLE if a program builds with them in silence.
AC_DEFUN([BISTRO_TRY_FLAGS], [
    AC_MSG_CHECKING([whether $CC takes $2])
    saved_CFLAGS=$CFLAGS
    CFLAGS="-Werror $2 $CFLAGS"
    AC_LINK_IFELSE([AC_LANG_SOURCE([[#include <stdio.h>
                                     int main(void) { return puts(""); }]])],
                   [$1="[$]$1 $2"; AC_MSG_RESULT([yes])], [AC_MSG_RESULT([no])])
    CFLAGS=$saved_CFLAGS
])

AC_ARG_ENABLE([hardening], [AS_HELP_STRING([--disable-hardening], [leave hardening to CFLAGS and LDFLAGS])])
AS_IF([test "x$enable_hardening" != xno], [
    # Fortified functions need the optimizer, and hide calls from the sanitizers.
    AC_COMPILE_IFELSE([AC_LANG_SOURCE([[#if defined _FORTIFY_SOURCE || !defined __OPTIMIZE__
                                        #error
                                        #endif
                                        int fortify;]])],
                      [test "x$enable_sanitizers" = xyes || HARDENING_CFLAGS=-D_FORTIFY_SOURCE=2])
    BISTRO_TRY_FLAGS([HARDENING_CFLAGS], [-fstack-clash-protection])
    BISTRO_TRY_FLAGS([HARDENING_CFLAGS], [-fcf-protection])
    BISTRO_TRY_FLAGS([HARDENING_CFLAGS], [-fPIE])
    BISTRO_TRY_FLAGS([HARDENING_LDFLAGS], [-fPIE -pie])
    BISTRO_TRY_FLAGS([HARDENING_LDFLAGS], [-Wl,-z,relro,-z,now,-z,noexecstack])
])
AC_SUBST([HARDENING_CFLAGS])
AC_SUBST([HARDENING_LDFLAGS])

AC_ARG_WITH([systemdsystemunitdir],
            [AS_HELP_STRING([--with-systemdsystemunitdir=DIR], [systemd units @<:@PREFIX/lib/systemd/system@:>@])],
            [], [with_systemdsystemunitdir='${prefix}/lib/systemd/system'])
AC_ARG_WITH([sysusersdir],
            [AS_HELP_STRING([--with-sysusersdir=DIR], [system users @<:@PREFIX/lib/sysusers.d@:>@])],
            [], [with_sysusersdir='${prefix}/lib/sysusers.d'])
AS_CASE([" $with_systemdsystemunitdir $with_sysusersdir "], [*" yes "* | *" no "*],
        [AC_MSG_ERROR([--with-systemdsystemunitdir and --with-sysusersdir each take a folder])])
AC_SUBST([systemdsystemunitdir], [$with_systemdsystemunitdir])
AC_SUBST([sysusersdir], [$with_sysusersdir])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
