"""Other people's servers, each on loopback in a private folder: nginx and Prometheus."""

import contextlib
import http.client
import re
import shutil
import subprocess
import urllib.parse

import pytest

from harness import BUILD, PATIENCE, SOURCE, Daemon, free_port, wait_for, write_json


def tool(name):
    """An installed program, or the copy that scripts/test unpacks."""
    folders = [BUILD / "tools/usr/bin", BUILD / "tools/usr/sbin"]
    found = shutil.which(name) or shutil.which(name, path=":".join(map(str, folders)))
    return found or pytest.skip(f"there is no {name}; scripts/test fetches it")


class Server(Daemon):
    def __init__(self, folder):
        super().__init__(folder)
        self.port = free_port()

    def connect(self):
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)

    def listens(self):
        assert self.process.poll() is None, self.log
        with contextlib.suppress(OSError), contextlib.closing(self.connect()) as connection:
            connection.connect()
            return True

    def close(self):
        if self.process:
            self.stop()


class Nginx(Server):
    """With the recipe in docs/fleet.md. bistroctl trusts only the system's certificates, so a
    second port serves the same without TLS."""

    def start(self, upstream):
        self.tls_port, self.certificate = free_port(), self.folder / "certificate"
        self.server = f"http://127.0.0.1:{self.port}"
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=x",
                        "-addext", "subjectAltName=IP:127.0.0.1", "-out", self.certificate,
                        "-keyout", self.folder / "key"], check=True, capture_output=True)
        recipe = re.search(r"```nginx\n(.*?)```", (SOURCE / "docs/fleet.md").read_text(), re.S)[1]
        for given, ours in (
                ("listen 443 ssl;",
                 f"listen 127.0.0.1:{self.tls_port} ssl; listen 127.0.0.1:{self.port};"),
                ("/etc/ssl/monitor.crt", self.certificate),
                ("/etc/ssl/private/monitor.key", self.folder / "key"),
                ("http://127.0.0.1:7401", upstream)):
            assert given in recipe
            recipe = recipe.replace(given, str(ours))
        folders = "".join(f"{kind}_temp_path {kind};"
                          for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        (self.folder / "nginx.conf").write_text(
            "daemon off; master_process off; pid pid; events {}"
            f"http {{ access_log access; {folders} {recipe} }}")
        self.launch([tool("nginx"), "-p", self.folder, "-c", "nginx.conf", "-e", "stderr"])
        wait_for(self.listens)
        return self

    def answered(self, status, path):
        """How many times it has answered so."""
        lines = (self.folder / "access").read_text().splitlines()
        return sum(f" {path}" in line and f'" {status} ' in line for line in lines)


class Prometheus(Server):
    def start(self, *scrapes):
        """Each is (port, parameters)."""
        write_json(self.folder / "prometheus.yml", {
            "global": {"scrape_interval": "1s"},
            "scrape_configs": [{"job_name": f"scrape{i}", "params": parameters,
                                "static_configs": [{"targets": [f"127.0.0.1:{port}"]}]}
                               for i, (port, parameters) in enumerate(scrapes)]})
        self.launch([tool("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=data",
                     f"--web.listen-address=127.0.0.1:{self.port}"], cwd=self.folder)
        wait_for(self.listens)
        return self

    def value(self, expression):
        status, reply = self.request("GET", "/api/v1/query?query=" + urllib.parse.quote(expression))
        found = reply["data"]["result"] if status == 200 else []
        return float(found[0]["value"][1]) if found else None


def nginx(lab, upstream):
    return lab.enter_context(contextlib.closing(Nginx(lab.folder / "nginx"))).start(upstream)


def prometheus(lab, *scrapes):
    made = lab.enter_context(contextlib.closing(Prometheus(lab.folder / "prometheus")))
    return made.start(*scrapes)
