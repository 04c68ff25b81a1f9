"""How many notices a flood makes, and what looking for news costs the aggregator.

First a real agent runs 10,000 tasks that fail, 8 at a time, and both daemons have a notify command
with the default waits. Then an aggregator takes the load of the fleet benchmark from 10,000
simulated hosts, without and with such a command.
"""

import re
import subprocess
import time
from pathlib import Path

from fleet import EVERY_SEC, JOBS, load
from harness import BUILD, Lab, numbered, run, slots, wait_for, write_json
from inbox import Inbox

TASKS = HOSTS = 10000


def start_aggregator(lab, name, inbox, *flags):
    config = lab.folder / f"{name}.json"
    write_json(config, {"aggregator": {"notify": inbox.command} if inbox else {}})
    return lab.aggregator(name).start("--config", config, *flags)


def flood(lab):
    inboxes = {name: Inbox(lab.folder / f"{name}-inbox") for name in ("agent", "aggregator")}
    aggregator = start_aggregator(lab, "flooded", inboxes["aggregator"])
    job = {"owner": "bench", "exec": ["false"], "backoff": ["fail"]}
    agent = lab.agent().configure(numbered(TASKS), {"j": job}, {"instance": {"slots": slots(8)}},
                                  agent={"notify": inboxes["agent"].command})
    started = time.monotonic()
    agent.start("--aggregator", aggregator.address).wait_job("j", failed=TASKS)
    print(f"{TASKS:,} tasks fail in {time.monotonic() - started:.0f} s")
    for name, inbox in inboxes.items():
        inbox.wait({"task_failed j": TASKS})
        sizes = [len(line) for line in inbox.lines("notices")]
        print(f"  the {name}: {len(sizes)} notice of {max(sizes)} bytes, with the exact count")
    agent.stop()
    aggregator.stop()


def cost(lab, inbox):
    name = "with" if inbox else "without"
    key = lab.folder / f"{name}.key"
    run("bistroctl", "keygen", key)
    aggregator = start_aggregator(lab, name, inbox, "--key-file", key)
    argv = [BUILD / "tests/bench/simulate-hosts", aggregator.report_port, key, HOSTS, JOBS,
            EVERY_SEC * 1000]
    with subprocess.Popen(list(map(str, argv)), stdin=subprocess.PIPE):
        wait_for(lambda: aggregator.get("/v1/jobs")["host_states"]["live"] == HOSTS)
        time.sleep(2 + HOSTS / 1000)
        core, rate, _ = load(aggregator)
        status = Path(f"/proc/{aggregator.process.pid}/status").read_text()
    peak_mb = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6
    print(f"{HOSTS:,} hosts {name} a command: {rate:,.0f} reports a second, "
          f"{core / rate * 1e6:.0f} us each; peak memory {peak_mb:.0f} MB")
    if inbox:
        started = time.monotonic()
        while not inbox.totals() and time.monotonic() < started + 120:
            time.sleep(1)
        print(f"  all go silent at once: {len(inbox.notices())} notice, {inbox.totals()}")
    aggregator.stop()


with Lab() as made:
    flood(made)
    cost(made, None)
    cost(made, Inbox(made.folder / "inbox"))
