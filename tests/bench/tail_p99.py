"""A streaming probe: twice a second, the p99 in milliseconds of what pgbench has logged to a folder
in the last second."""

import sys
import time
from pathlib import Path

offsets, before = {}, []
while True:
    time.sleep(0.5)
    latest = []
    for path in Path(sys.argv[1]).iterdir():
        with open(path, "rb") as log:
            log.seek(offsets.get(path, 0))
            text = log.read()
        text = text[:text.rfind(b"\n") + 1]
        offsets[path] = offsets.get(path, 0) + len(text)
        latest += [int(line.split()[2]) / 1000 for line in text.splitlines()]
    window = sorted(before + latest)
    before = latest
    if window:
        print(window[len(window) * 99 // 100], flush=True)
