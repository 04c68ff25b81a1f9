"""200 real agents run real tasks, with a key, beside one aggregator.

A fleet pause is timed from the start of `bistroctl pause` until it has seen every acknowledgement.
Then the job is resumed, and the aggregator's totals are compared with the agents' SQLite files.
"""

import collections
import signal
import time

from harness import Lab, numbered, run, shell, slots, wait_for

AGENTS, TASKS = 200, 12
JOB = shell('sleep 2; [ "$BISTRO_NODE" != n3 ]', backoff=["fail"])

with Lab() as lab:
    run("bistroctl", "keygen", lab.folder / "key")
    flags = ["--key-file", lab.folder / "key"]
    aggregator = lab.aggregator()
    flags += ["--control", aggregator.control]
    aggregator.start(*flags)
    agents = [lab.agent(f"db{i}").configure(numbered(TASKS + i % 3), {"j": JOB},
                                            {"instance": {"io": slots(1)}})
              .start("--aggregator", aggregator.address, *flags, wait=False) for i in range(AGENTS)]
    wait_for(lambda: aggregator.job("j").get("running") == AGENTS
             and f"bistro_control_connections {AGENTS}\n".encode() in aggregator.get("/metrics"))
    times = []
    for _ in range(3):
        time.sleep(3)
        started = time.monotonic()
        assert f"{AGENTS} of {AGENTS} hosts" in aggregator.ctl("pause", "j")
        times.append(time.monotonic() - started)
        assert aggregator.wait_job("j", running=0, hosts_paused=AGENTS)["waiting"] > 0
        aggregator.ctl("resume", "j")
    job = aggregator.wait_job("j", waiting=0, running=0)
    stored = collections.Counter()
    for agent in agents:
        stored.update(dict(agent.query("SELECT state, count(*) FROM statuses GROUP BY state")))
        agent.process.send_signal(signal.SIGTERM)
    assert stored == {"done": job["done"], "failed": job["failed"]}
    assert stored.total() == job["total"]

print(f"{AGENTS} agents: the aggregator and the SQLite files agree on {job['done']:,} done and "
      f"{job['failed']} failed")
print("a fleet pause is acknowledged by all in " + ", ".join(f"{t:.2f}" for t in times)
      + " s (target: 3)")
