"""Runs the real programs in a private folder, and ends them afterwards."""

import contextlib
import http.client
import json
import os
import random
import select
import shutil
import signal
import socket
import sqlite3
import subprocess
import tempfile
import time
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("BISTRO_BUILD", SOURCE / "build"))
RELEASED = SOURCE / "build-released"
PATIENCE = float(os.environ.get("BISTRO_PATIENCE", 60))
IS_ROOT = os.geteuid() == 0
NOBODY = 65534


def wait_for(condition, what=None):
    """Returns the first true value of condition()."""
    deadline = time.monotonic() + PATIENCE
    while True:
        value = condition()
        if value:
            return value
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting for {what or condition}")
        time.sleep(0.02)


def free_port():
    """From below the ephemeral range, where no outgoing connection can take it meanwhile."""
    while True:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", random.SystemRandom().randrange(10000, 32000)))
            return probe.getsockname()[1]


def process_fields(pid):
    """The fields of /proc/PID/stat from the state on, or None if the process is gone."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    except OSError:
        return None


def is_alive(pid):
    return (process_fields(pid) or ["Z"])[0] != "Z"


def write_json(path, value):
    """In one step, so that a running agent never sees half of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name("." + path.name)
    draft.write_text(json.dumps(value, indent=1))
    draft.rename(path)


def run(program, *args, **options):
    options.setdefault("stdin", None if "input" in options else subprocess.DEVNULL)
    result = subprocess.run([BUILD / program, *map(str, args)], capture_output=True, text=True,
                            errors="replace", timeout=PATIENCE, **options)
    assert_no_sanitizer_report(result.stderr)
    return result


def says(pipe, text):
    """Reads until the text has come, and returns whether it did before the pipe ended."""
    heard = b""
    while text.encode() not in heard:
        assert select.select([pipe], [], [], PATIENCE)[0], f"gave up waiting for {text}: {heard}"
        more = os.read(pipe.fileno(), 4096)
        if not more:
            return False
        heard += more
    return True


def assert_no_sanitizer_report(text):
    assert "Sanitizer" not in text and "runtime error:" not in text, text


def manual(nodes, levels=("db",)):
    """A `nodes` section, from a list of names or from the prefs of a manual source."""
    prefs = nodes if isinstance(nodes, dict) else {name: [] for name in nodes}
    return {"levels": list(levels), "node_order": "original",
            "node_sources": [{"source": "manual", "prefs": prefs}]}


def source(kind, **prefs):
    return {"source": kind, "prefs": {"parent_level": "instance", **prefs}}


def sourced(*sources, levels=("db",), **more):
    return {"levels": list(levels), "node_sources": list(sources), **more}


def numbered(count):
    """Nodes n1, n2 and so on."""
    return sourced(source("range_label", start=1, end=count, format="n{i}"), node_order="original")


def slots(limit, default=1):
    return {"limit": limit, "default": default}


def shell(script, **more):
    """An exec job. Its script may use the functions of Agent.tools."""
    return {"owner": "test", "exec": ["sh", "-c", '. "$TOOLS"; ' + script], **more}


def protocol(script, **more):
    """A job under Bistro's protocol: $1 is the node, $2 the status path, $3 the JSON."""
    return {"owner": "test", "command": ["/bin/sh", "-c", '. "$TOOLS"; ' + script, "task"], **more}


class UnixConnection(http.client.HTTPConnection):
    def __init__(self, path):
        super().__init__("localhost", timeout=PATIENCE)
        self.path = path

    def connect(self):
        self.sock = socket.socket(socket.AF_UNIX)
        self.sock.settimeout(PATIENCE)
        self.sock.connect(str(self.path))


class Daemon:
    def __init__(self, folder):
        self.folder = folder
        self.data = folder / "data"
        self.log_path = folder / "log"
        self.process = None
        self.env = dict(os.environ)
        self.stderr = None  # a descriptor to use in place of the log file
        folder.mkdir()

    def launch(self, argv, **options):
        with open(self.log_path, "ab") as log:
            self.process = subprocess.Popen(list(map(str, argv)), stderr=self.stderr or log,
                                            **options)

    def answers(self):
        assert self.process.poll() is None, self.log
        with contextlib.suppress(OSError, http.client.HTTPException):
            return self.request("GET", "/healthz")[0] == 200

    def request(self, method, path, body=None, headers=None, connection=None):
        with contextlib.closing(connection or self.connect()) as connection:
            if body is not None and not isinstance(body, bytes):
                body = json.dumps(body)
            connection.request(method, path, body, headers or {})
            reply = connection.getresponse()
            text = reply.read()
            is_json = reply.getheader("Content-Type") == "application/json"
            return reply.status, json.loads(text) if is_json else text

    def get(self, path):
        status, reply = self.request("GET", path)
        assert status == 200, reply
        return reply

    def job(self, name):
        return next((job for job in self.get("/v1/jobs")["jobs"] if job["name"] == name), {})

    def wait_job(self, name, **expected):
        seen = {}

        def matches():
            seen.clear()
            seen.update(self.job(name))
            return all(seen.get(key) == value for key, value in expected.items())
        wait_for(matches, (name, expected, seen))
        return seen

    def wait_message(self, text, kind="errors"):
        return wait_for(lambda: [m for m in self.get("/v1/jobs")[kind] if text in m], text)[0]

    def ctl(self, *args, status=0, build=BUILD, **options):
        result = run(build / "bistroctl", "--server", self.server, *args, **options)
        assert result.returncode == status, result.stderr
        return result.stdout if status == 0 else result.stderr

    def query(self, sql, file="statuses.db"):
        uri = f"file:{self.data / file}?mode=ro"
        with contextlib.closing(sqlite3.connect(uri, uri=True)) as db:
            return db.execute(sql).fetchall()

    @property
    def log(self):
        return self.log_path.read_text(errors="replace") if self.log_path.exists() else ""

    def with_faults(self):
        """See faults.c."""
        self.env.update(LD_PRELOAD=str(BUILD / "tests/system/faults.so"), FAULTS=str(self.folder),
                        ASAN_OPTIONS="verify_asan_link_order=0")
        return self

    def set_clock(self, seconds_ahead):
        write_json(self.folder / "clock", seconds_ahead)

    def skip_ahead(self, seconds):
        """Makes every timer of the daemon and its helpers due that much sooner."""
        path = self.folder / "uptime"
        write_json(path, seconds + (json.loads(path.read_text()) if path.exists() else 0))

    def bytes_written(self):
        lines = Path(f"/proc/{self.process.pid}/io").read_text().splitlines()
        return int(dict(line.split(": ") for line in lines)["wchar"])

    def wait_exit(self):
        return self.process.wait(PATIENCE)

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.wait_exit()

    def close(self):
        """A daemon that has crashed, or that cannot stop cleanly, fails its test."""
        if self.process and self.process.poll() is None:
            self.process.send_signal(signal.SIGTERM)
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(1)
            self.process.send_signal(signal.SIGINT)
            try:
                self.wait_exit()
            finally:
                self.process.kill()
        assert not self.process or self.process.returncode in (0, 1, 2, -signal.SIGKILL), self.log
        assert_no_sanitizer_report(self.log)


class Agent(Daemon):
    # `mark` appends a line to the record; `gate` waits until the test opens that gate.
    tools = """
        mark() { echo "$1 $BISTRO_JOB $BISTRO_NODE $2" >>"$HERE/record"; }
        gate() { until [ -e "$HERE/gates/$1" ] || [ ! -d "$HERE" ]; do sleep 0.02; done; }
        work() { mark start "$1"; gate "$BISTRO_NODE"; mark end; }
    """

    def __init__(self, folder, name):
        super().__init__(folder)
        self.name = name
        self.config_path = folder / "agent.json"
        self.server = self.data / "agent.sock"
        self.program = BUILD / "bistro-agent"
        (folder / "gates").mkdir()
        (folder / "tools").write_text(self.tools)
        (folder / "record").touch()
        (folder / "record").chmod(0o666)
        self.env.update(HERE=str(folder), TOOLS=str(folder / "tools"))

    def configure(self, nodes, jobs, resources=None, agent=None, **settings):
        self.config = {
            "agent": {"stop_grace_sec": 0, **(agent or {})},
            "bistro_settings": {"nodes": manual(nodes) if isinstance(nodes, list) else nodes,
                                "resources": resources or {}, **settings},
            **{"bistro_job->" + name: job for name, job in jobs.items()}}
        write_json(self.config_path, self.config)
        return self

    def drop_in(self, name, value):
        write_json(self.folder / "agent.d" / name, value)

    def change(self, value):
        """Replaces one drop-in, and returns once the agent has read it."""
        self.drop_in("50-test.json", value)
        self.ctl("reload")

    def flags(self):
        return ["--config", self.config_path, "--data-dir", self.data, "--name", self.name]

    def start(self, *flags, wrapper=(), wait=True, **options):
        self.launch([*wrapper, self.program, *self.flags(), *flags], env=self.env, **options)
        if wait:
            wait_for(self.answers)
        return self

    def run_until_done(self, *flags, status=0, **options):
        self.start("--until-done", *flags, wait=False, **options)
        assert self.wait_exit() == status, self.log
        return self

    def inspect(self, *flags):
        return run("bistro-agent", *self.flags(), *flags, env=self.env)

    def nodes(self, *flags):
        result = self.inspect("--list-nodes", "--json", *flags)
        assert result.returncode == 0, result.stderr
        return [json.loads(line) for line in result.stdout.split("\n")[:-1]]

    def install(self, build=BUILD):
        """Runs from a copy of the program, which a test may replace and any user may execute."""
        self.program = self.folder / "installed"
        shutil.copy(build / "bistro-agent", self.folder / "draft")
        (self.folder / "draft").rename(self.program)
        return self

    def as_ordinary_user(self):
        """Returns the options for start()."""
        if not IS_ROOT:
            return {}
        self.install()
        os.chown(self.folder, NOBODY, NOBODY)
        return {"user": NOBODY, "group": NOBODY, "extra_groups": [], "cwd": self.folder}

    def script(self, name, body):
        path = self.folder / name
        draft = self.folder / "script-draft"
        draft.write_text('#!/bin/sh\n. "$TOOLS"\n' + body + "\n")
        draft.chmod(0o755)
        draft.rename(path)
        return str(path)

    def connect(self):
        return UnixConnection(self.server)

    def call(self, handler, **parameters):
        """One call of Bistro's envelope API."""
        status, reply = self.request("POST", "/", {"x": {"handler": handler, **parameters}})
        assert status == 200
        return reply["x"]

    def open_gate(self, *names):
        for name in names:
            (self.folder / "gates" / name).touch()

    def record(self):
        """The tasks' own lines, each as (what, job, node, detail)."""
        lines = (self.folder / "record").read_text().split("\n")[:-1]
        return [tuple(line.split(" ", 3)) for line in lines]

    def marks(self, what, job=None):
        return [line for line in self.record() if line[0] == what and job in (None, line[1])]

    def started(self, job=None):
        return [line[2] for line in self.marks("start", job)]

    def wait_marks(self, what, count):
        wait_for(lambda: len(self.marks(what)) >= count, f"{count} of {what}")
        return self.marks(what)

    def peak(self, scope=lambda job, node: "host"):
        """By the record: the most tasks that ever ran at once in any one scope."""
        running, most = {}, 0
        for what, job, node, _ in self.record():
            key = scope(job, node)
            running[key] = running.get(key, 0) + {"start": 1, "end": -1}.get(what, 0)
            most = max(most, running[key])
        return most

    def tasks(self, job):
        return {task["node"]: task for task in self.get(f"/v1/tasks?job={job}")["tasks"]}

    def wait_hold(self, job, text):
        return wait_for(lambda: [h for h in self.job(job)["holds"] if text in h], text)[0]

    def helpers(self, role, parent=None):
        found = []
        for folder in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError, TypeError):
                state, its_parent = process_fields(folder.name)[:2]
                if (int(its_parent) == (parent or self.process.pid) and state != "Z"
                        and (folder / "comm").read_text().strip() == role):
                    found.append(int(folder.name))
        return found

    def close(self):
        (self.folder / "stall").unlink(missing_ok=True)
        try:
            super().close()
        finally:
            self.remove_cgroup()

    def remove_cgroup(self):
        """Only an agent that was killed leaves one."""
        link = self.data / "cgroup"
        if link.is_symlink() and link.exists():
            group = link.resolve()
            (group / "cgroup.kill").write_text("1")
            wait_for(lambda: "populated 0" in (group / "cgroup.events").read_text())
            for folder, _, _ in os.walk(group, topdown=False):
                os.rmdir(folder)


class Aggregator(Daemon):
    def __init__(self, folder):
        super().__init__(folder)
        self.port, self.report_port = free_port(), free_port()
        self.server = f"http://127.0.0.1:{self.port}"
        self.address = f"tcp://127.0.0.1:{self.report_port}"
        self.control = f"tcp://127.0.0.1:{free_port()}"

    def start(self, *flags, wrapper=(), wait=True, build=BUILD):
        self.launch([*wrapper, build / "bistro-aggregator", "--data-dir", self.data,
                     "--bind", self.address, "--listen", f"127.0.0.1:{self.port}", *flags],
                    env=self.env)
        if wait:
            wait_for(self.answers)
        return self

    def connect(self):
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)

    def hosts(self):
        return {host["name"]: host for host in self.get("/v1/hosts")["hosts"]}

    def wait_state(self, name, state):
        wait_for(lambda: self.hosts().get(name, {}).get("state") == state, f"{name} {state}")
        return self.hosts()[name]


class Lab(contextlib.ExitStack):
    """A private folder, with a short path for sockets, and the daemons started in it."""

    def __init__(self):
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="bistro-")))
        self.folder.chmod(0o755)

    def agent(self, name="host"):
        return self.enter_context(contextlib.closing(Agent(self.folder / name, name)))

    def aggregator(self, name="aggregator"):
        return self.enter_context(contextlib.closing(Aggregator(self.folder / name)))
