"""A VM with no network, which runs commands sent to its serial port."""

import contextlib
import json
import shlex
import socket
import subprocess

from harness import PATIENCE, SOURCE, wait_for

IMAGE = SOURCE / "build-vm"
AGGREGATOR = "--server http://127.0.0.1:7401"
QEMU = ["qemu-system-x86_64", "-nodefaults", "-display", "none", "-nic", "none", "-m", "1G",
        "-kernel", IMAGE / "kernel"]


def choose_accelerator(qemu=QEMU, seconds=15):
    """KVM if it works, and otherwise emulation. In some nested VMs the device is there and the
    guest never prints a line. So this boots the kernel with no disk, at which it soon gives up."""
    with contextlib.suppress(subprocess.TimeoutExpired):
        trial = subprocess.run([*qemu, "-accel", "kvm", "-append", "console=ttyS0 panic=-1",
                                "-no-reboot", "-serial", "stdio"],
                               stdin=subprocess.DEVNULL, capture_output=True, timeout=seconds)
        if b"Unable to mount root" in trial.stdout:
            return "kvm"
    return "tcg"


class Machine:
    def __init__(self, folder, archive, accelerator):
        """The archive becomes its second disk. What it writes to its first is thrown away."""
        self.console = folder / "console"
        ours, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen([
                *QEMU, "-accel", accelerator, "-initrd", IMAGE / "initrd",
                "-append", "root=/dev/vda rw console=ttyS0 quiet",
                "-drive", f"file={IMAGE / 'disk'},format=raw,if=virtio,snapshot=on",
                "-drive", f"file={archive},format=raw,if=virtio,readonly=on",
                "-device", "virtio-rng-pci", "-serial", f"file:{self.console}",
                "-chardev", f"socket,id=guest,fd={theirs.fileno()}", "-serial", "chardev:guest"],
                stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()])
        ours.settimeout(2 * PATIENCE)
        with ours:
            self.port = ours.makefile("rw", errors="replace")

    def close(self):
        self.process.kill()
        self.process.wait()
        self.port.close()

    def receive(self):
        line = self.port.readline()
        assert line, self.console.read_text(errors="replace")
        return line

    def wait_boot(self):
        while not self.receive().endswith('"booted"\n'):
            pass

    def send(self, command, input=""):
        print(json.dumps({"command": command, "input": input}), file=self.port, flush=True)

    def attempt(self, command, input=""):
        """Runs bash as root, and returns its status, stdout and stderr."""
        self.send(command, input)
        return json.loads(self.receive())

    def succeeds(self, command):
        return self.attempt(command)[0] == 0

    def run(self, command, input=""):
        status, out, err = self.attempt(command, input)
        assert status == 0, f"{command}\n{out}{err}"
        return out.strip()

    def wait(self, command):
        wait_for(lambda: self.succeeds(command), command)

    def reboot(self):
        self.send("systemctl reboot")
        self.wait_boot()

    def write(self, path, text):
        self.run(f"install -D -m 644 /dev/stdin {shlex.quote(path)}", text)

    def show(self, unit, name):
        return self.run(f"systemctl show --value --property={name} {unit}")

    def print_journal(self):
        """Pytest shows it only if the test fails."""
        print(self.run("journalctl --lines 40 --unit 'bistro-*'"))

    def wait_job(self, name, server="", **expected):
        seen = {}

        def matches():
            status, out, _ = self.attempt(f"bistroctl --json {server} status")
            seen.clear()
            for job in json.loads(out)["jobs"] if status == 0 else []:
                seen.update(job if job["name"] == name else {})
            return all(seen.get(key) == value for key, value in expected.items())
        wait_for(matches, (name, expected, seen))
        return seen
