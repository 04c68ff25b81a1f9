"""Runs in the VM: takes shell commands on the second serial port, a line of JSON each way."""

import json
import os
import subprocess
import tty

port = os.open("/dev/ttyS1", os.O_RDWR | os.O_NOCTTY)
tty.setraw(port)
with open(port, "rb") as requests, open(os.dup(port), "w", buffering=1) as replies:
    print(json.dumps("booted"), file=replies)
    for line in requests:
        request = json.loads(line)
        result = subprocess.run(["bash", "-euo", "pipefail", "-c", request["command"]],
                                input=request["input"], capture_output=True, text=True,
                                errors="replace")
        print(json.dumps([result.returncode, result.stdout, result.stderr]), file=replies)
