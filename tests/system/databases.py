"""Real database servers, each in a private folder and on a socket of its own.

Each is a context manager. `folder` must not exist yet, and any user must be able to reach it.
`settings` are the server's own. `env` holds the variables that lead a client to it.
"""

import contextlib
import os
import signal
import subprocess
import tempfile
from pathlib import Path

from harness import IS_ROOT, NOBODY, PATIENCE, wait_for


def without_database_variables(env):
    """So that nothing in the caller's environment can lead a client to another server."""
    return {name: value for name, value in env.items()
            if not name.startswith(("PG", "MYSQL", "MARIADB"))}


class Server:
    # Neither server will run as root.
    owner = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if IS_ROOT else {}

    def __init__(self, folder):
        self.folder = Path(folder)
        self.data = self.folder / "data"
        self.log_path = self.folder / "log"
        self.process = None

    def __enter__(self):
        self.folder.mkdir(mode=0o700)
        if IS_ROOT:
            os.chown(self.folder, NOBODY, NOBODY)
        self.create()
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def environment(self):
        return {**without_database_variables(os.environ), **self.env}

    def run(self, *argv, **options):
        """Runs a program to its end, and returns what it printed, less the last newline."""
        result = subprocess.run(list(map(str, argv)), env=self.environment(), cwd=self.folder,
                                capture_output=True, timeout=PATIENCE, **options)
        assert result.returncode == 0, (result.stdout + result.stderr).decode(errors="replace")
        return result.stdout.decode().removesuffix("\n")

    def start(self):
        with open(self.log_path, "ab") as log:
            self.process = subprocess.Popen(
                list(map(str, self.command())), env=self.environment(), cwd=self.folder,
                stdin=subprocess.DEVNULL, stdout=log, stderr=log, **self.owner)
        try:
            wait_for(self.answers)
        except BaseException:
            self.stop()
            raise

    def answers(self):
        assert self.process.poll() is None, self.log_path.read_text(errors="replace")
        with contextlib.suppress(AssertionError):
            return self.sql("SELECT 1")

    def stop(self):
        """Without a clean shutdown, which only takes time."""
        self.process.send_signal(self.quit_signal)
        try:
            self.process.wait(PATIENCE)
        finally:
            self.process.kill()

    def sql(self, text, database=None):
        """Returns a line per row, with tabs between the columns."""
        return self.run(*self.client(database), input=text.encode())

    @contextlib.contextmanager
    def session(self, text, database=None, wait=False):
        """A connection that runs the text, and then stays open until the block ends.

        With `wait`, the block begins only once the text has run.
        """
        with tempfile.NamedTemporaryFile(dir=self.folder) as output, subprocess.Popen(
                self.client(database), env=self.environment(), encoding="utf-8",
                stdin=subprocess.PIPE, stdout=output) as client:
            try:
                print(text, "; SELECT 'finished';", file=client.stdin, flush=True)
                if wait:
                    wait_for(lambda: Path(output.name).read_bytes().endswith(b"finished\n"), text)
                yield
            finally:
                client.kill()


class PostgreSQL(Server):
    """With `primary`, a streaming standby of that server.

    BISTRO_POSTGRESQL may name the folder of the server's programs.
    """

    quit_signal = signal.SIGQUIT

    def __init__(self, folder, primary=None, **settings):
        super().__init__(folder)
        self.primary = primary
        self.settings = {"listen_addresses": "", "unix_socket_directories": self.folder, **settings}
        servers = Path("/usr/lib/postgresql").glob("*/bin/postgres")
        newest = max(servers, key=lambda path: float(path.parts[-3]), default=None)
        programs = os.environ.get("BISTRO_POSTGRESQL", newest and newest.parent)
        path = f"{programs}:" if programs else ""
        self.env = {"PGHOST": str(self.folder), "PGPORT": "5432", "PGUSER": "postgres",
                    "PATH": path + os.environ["PATH"]}

    def create(self):
        if self.primary:
            self.run("pg_basebackup", "--host", self.primary.folder, "--pgdata", self.data,
                     "--write-recovery-conf", "--checkpoint=fast", "--no-sync", **self.owner)
        else:
            self.run("initdb", "--username=postgres", "--auth=trust", "--encoding=UTF8",
                     "--no-locale", "--wal-segsize=1", "--no-sync", self.data, **self.owner)

    def command(self):
        return ["postgres", "-D", self.data, *(f"--{k}={v}" for k, v in self.settings.items())]

    def client(self, database):
        name = (database or "postgres").replace("\\", "\\\\").replace("'", "\\'")
        return ["psql", "-XqAt", "--field-separator=\t", "--set=ON_ERROR_STOP=1",
                f"--dbname=client_encoding=UTF8 dbname='{name}'"]


class MariaDB(Server):
    """Replication cannot use a Unix socket, so with `port` it listens on loopback too."""

    is_mariadb = True
    quit_signal = signal.SIGKILL

    def __init__(self, folder, **settings):
        super().__init__(folder)
        self.socket = self.folder / "socket"
        self.client_file = self.folder / "client.cnf"
        network = {"bind_address": "127.0.0.1"} if "port" in settings else {"skip_networking": 1}
        self.storage = [f"--datadir={self.data}", f"--tmpdir={self.folder}",
                        "--innodb-log-file-size=8M"]
        self.settings = {"socket": self.socket, "character_set_server": "utf8mb4", **network,
                         **settings}
        self.env = {"BISTRO_MYSQL_CNF": str(self.client_file),
                    "PATH": os.environ["PATH"] + ":/usr/sbin"}

    def create(self):
        self.client_file.write_text(f"[client]\nsocket={self.socket}\nuser=root\n")
        self.run("mariadb-install-db", "--no-defaults", *self.storage, "--skip-test-db",
                 "--auth-root-authentication-method=normal", "--skip-name-resolve", **self.owner)

    def command(self):
        return ["mariadbd", "--no-defaults", *self.storage,
                *(f"--{k}={v}" for k, v in self.settings.items())]

    def client(self, database):
        return ["mariadb", f"--defaults-file={self.client_file}", "--batch", "--raw",
                "--unbuffered", "--skip-column-names", "--default-character-set=utf8mb4",
                *([f"--database={database}"] if database else [])]


class MySQL(MariaDB):
    """The server is the mysqld in the folder BISTRO_MYSQL. The clients are still MariaDB's."""

    is_mariadb = False

    def program(self):
        return [Path(os.environ["BISTRO_MYSQL"]) / "mysqld", "--no-defaults",
                f"--datadir={self.data}", f"--tmpdir={self.folder}", "--mysqlx=0"]

    def create(self):
        self.client_file.write_text(f"[client]\nsocket={self.socket}\nuser=root\n")
        self.run(*self.program(), "--initialize-insecure", **self.owner)

    def command(self):
        return [*self.program(), *(f"--{k}={v}" for k, v in self.settings.items())]


def mysql_server(folder, **settings):
    return (MySQL if "BISTRO_MYSQL" in os.environ else MariaDB)(folder, **settings)
