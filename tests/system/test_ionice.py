"""The warning for disks that ignore `ionice`. tests/vm changes a real disk's scheduler."""

import subprocess

import pytest

from harness import shell, wait_for


def test_ionice_warns_of_each_disk_that_ignores_it_until_that_changes(agent):
    block = agent.folder / "block"

    def add(name, scheduler, size=8, real=True):
        (block / name / "queue").mkdir(parents=True, exist_ok=True)
        (block / name / "queue/scheduler").write_text(scheduler + "\n")
        (block / name / "size").write_text(f"{size}\n")
        if real:
            (block / name / "device").touch()

    def warnings():
        return [text.split(": only")[0] for text in agent.get("/v1/jobs")["warnings"]]
    add("nvme0n1", "[none] mq-deadline")
    add("sda", "none [mq-deadline] bfq")
    add("sdb", "none mq-deadline [bfq]")
    add("sr0", "[none]", size=0)
    add("dm-0", "none", real=False)
    wrapper = ["unshare", "--map-root-user", "--mount", "sh", "-c",
               'mount --bind "$0" /sys/block && exec "$@"', block]
    if subprocess.run([*wrapper, "true"]).returncode:
        pytest.skip("needs a mount namespace")
    agent.configure(["a"], {"idle": shell("true", ionice="idle"), "low": shell("true", ionice=7),
                            "plain": shell("true")}).with_faults().start(wrapper=wrapper)
    agent.wait_job("low", done=1)
    wait_for(lambda: "an I/O scheduler that honours ionice" in agent.log)
    assert 'job "low" runs without its limit ionice' in agent.ctl("status")
    assert [text.split('job "')[1] for text in warnings()] == [
        'idle" runs without its limit ionice on nvme0n1 (none)',
        'low" runs without its limit ionice on nvme0n1 (none), sda (mq-deadline)']
    add("nvme0n1", "none [bfq]")
    add("sda", "none [bfq]")
    agent.skip_ahead(6)
    wait_for(lambda: not warnings())
