"""The choice between KVM and emulation, with a shell script in QEMU's place."""

import pytest

from machine import QEMU, choose_accelerator


@pytest.mark.parametrize("script", ["exec sleep 600", "echo 'no KVM' >&2; exit 1"])
def test_the_vm_is_emulated_if_the_guest_never_prints_a_line_under_kvm(script):
    assert choose_accelerator(["sh", "-c", script], seconds=1) == "tcg"


def test_kvm_is_used_if_the_kernel_boots_under_it():
    # QEMU takes the first accelerator that works, so emulation stands in for a sound KVM.
    assert choose_accelerator([*QEMU, "-accel", "tcg"], seconds=300) == "kvm"
