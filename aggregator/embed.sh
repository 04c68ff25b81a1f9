#!/bin/sh
# Prints the C table of aggregator/page.h for the given files.
set -eu

echo '#include "aggregator/page.h"'
number=0
for file; do
    echo "static const unsigned char file${number}[] = {"
    od -An -v -tu1 "$file" | sed 's/[0-9][0-9]*/&,/g'
    echo '};'
    number=$((number + 1))
done
echo 'const struct page_file page_files[] = {'
number=0
for file; do
    echo "{\"${file##*/}\", file$number, sizeof file$number},"
    number=$((number + 1))
done
echo '{0}};'
