import contextlib
import re
import subprocess
import tarfile

import pytest

from harness import BUILD, SOURCE
from machine import Machine


def repack_as_next_version(package, folder, tree):
    subprocess.run(["dpkg-deb", "--raw-extract", package, tree], check=True)
    control = tree / "DEBIAN/control"
    control.write_text(re.sub(r"(?m)^Version: .*", r"\g<0>.1", control.read_text()))
    subprocess.run(["dpkg-deb", "--root-owner-group", "-Zgzip", "--build", tree, folder],
                   check=True)


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """packages/, the same as a later version in next/, a `make install` in staged/, and the
    Ansible example."""
    folder = tmp_path_factory.mktemp("archive")
    (folder / "next").mkdir()
    subprocess.run(["make", "--silent", "-C", BUILD, "install", f"DESTDIR={folder / 'staged'}",
                    "prefix=/usr/local", "sysconfdir=/usr/local/etc",
                    "localstatedir=/usr/local/var"], check=True)
    with tarfile.open(folder / "archive", "w") as tar:
        for name in "bistroctl", "bistro-agent", "bistro-aggregator":
            package, = SOURCE.glob(f"build-package/{name}_*.deb")
            tar.add(package, f"packages/{package.name}")
            repack_as_next_version(package, folder / "next", folder / name)
        tar.add(folder / "next", "next")
        tar.add(folder / "staged", "staged")
        tar.add(SOURCE / "etc/examples/ansible", "ansible")
    return folder / "archive"


@contextlib.contextmanager
def boot(tmp_path_factory, archive):
    with contextlib.closing(Machine(tmp_path_factory.mktemp("vm"), archive)) as machine:
        machine.wait_boot()
        machine.run("tar -xf /dev/vdb --no-same-owner -C /root")
        yield machine


@pytest.fixture(scope="module")
def shared_vm(tmp_path_factory, archive):
    with boot(tmp_path_factory, archive) as machine:
        yield machine


@pytest.fixture
def fresh_vm(tmp_path_factory, archive):
    with boot(tmp_path_factory, archive) as machine:
        yield machine
        machine.print_journal()
