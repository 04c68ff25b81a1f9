import contextlib
import re
import subprocess
import tarfile

import pytest

from harness import BUILD, SOURCE
from machine import IMAGE, Machine, choose_accelerator

ACCELERATOR = pytest.StashKey()


def repack_as_next_version(package, folder, tree):
    subprocess.run(["dpkg-deb", "--raw-extract", package, tree], check=True)
    control = tree / "DEBIAN/control"
    control.write_text(re.sub(r"(?m)^Version: .*", r"\g<0>.1", control.read_text()))
    subprocess.run(["dpkg-deb", "--root-owner-group", "-Zgzip", "--build", tree, folder],
                   check=True)


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """packages/, the same as a later version in next/, a `make install` in staged/, the last
    release's packages in released/, and the Ansible example."""
    folder = tmp_path_factory.mktemp("archive")
    (folder / "next").mkdir()
    subprocess.run(["make", "--silent", "-C", BUILD, "install", f"DESTDIR={folder / 'staged'}",
                    "prefix=/usr/local", "sysconfdir=/usr/local/etc",
                    "localstatedir=/usr/local/var"], check=True)
    with tarfile.open(folder / "archive", "w") as tar:
        for name in "bistroctl", "bistro-agent", "bistro-aggregator", "bistro-sql":
            package, = SOURCE.glob(f"build-package/{name}_*.deb")
            tar.add(package, f"packages/{package.name}")
            repack_as_next_version(package, folder / "next", folder / name)
        tar.add(folder / "next", "next")
        for package in IMAGE.glob("released/*.deb"):
            tar.add(package, f"released/{package.name}")
        tar.add(folder / "staged", "staged")
        tar.add(SOURCE / "etc/examples/ansible", "ansible")
    return folder / "archive"


@pytest.fixture(scope="session")
def boot(tmp_path_factory, archive, pytestconfig):
    accelerator = choose_accelerator()
    pytestconfig.stash[ACCELERATOR] = accelerator

    @contextlib.contextmanager
    def booted():
        folder = tmp_path_factory.mktemp("vm")
        with contextlib.closing(Machine(folder, archive, accelerator)) as machine:
            machine.wait_boot()
            machine.run("tar -xf /dev/vdb --no-same-owner -C /root")
            yield machine
    return booted


def pytest_terminal_summary(terminalreporter, config):
    if config.stash.get(ACCELERATOR, None) == "tcg":
        terminalreporter.write_line("KVM does not work here, so the VM was emulated.")


@pytest.fixture(scope="module")
def shared_vm(boot):
    with boot() as machine:
        yield machine


@pytest.fixture
def fresh_vm(boot):
    with boot() as machine:
        yield machine
        machine.print_journal()
