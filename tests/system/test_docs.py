"""The docs say what the programs do."""

import re

import pytest

from harness import SOURCE, run


def manual_page(name):
    return (SOURCE / "man" / name).read_text()


def test_the_default_configs_are_valid(lab):
    result = run("bistro-agent", "--config", SOURCE / "etc/agent.json", "--check")
    assert (result.returncode, result.stderr) == (0, "") and "0 jobs" in result.stdout
    assert "warning" not in lab.aggregator().start("--config", SOURCE / "etc/aggregator.json").log


@pytest.mark.parametrize("program, page", [
    ("bistro-agent", "bistro-agent.8"), ("bistro-aggregator", "bistro-aggregator.8"),
    ("bistroctl", "bistroctl.1"), ("bistro-sql", "bistro-sql.1"),
    ("bistro-priority", "bistro-priority.8")])
def test_every_flag_and_command_is_in_its_man_page(program, page):
    listed = re.sub(r"Examples:.*?\n\n", "", run(program, "--help").stdout, flags=re.S)
    words = set(re.findall(r"^  -?([-a-z]+) ", listed, re.M)) - {"-help", "-version"}
    assert len(words) > 2 and words <= set(manual_page(page).split())


def test_every_config_key_is_in_the_man_page():
    code = "".join(path.read_text() for folder in ("agent/config", "nodesrc", "common/notice")
                   for path in (SOURCE / folder).glob("*.[ch]") if path.name != "flags.c")
    tables = re.findall(r"keys\[\] =\s*\{(.*?)\}|#define JOB_RULE_KEYS(.*?)\n\n", code, re.S)
    keys = set(re.findall(r'"(\w+)"', "".join(map("".join, tables))))
    assert len(keys) > 100 and keys <= set(manual_page("bistro-agent.json.5").split())


def test_every_test_that_the_guarantees_name_exists():
    tests = "".join(path.read_text() for path in (SOURCE / "tests/system").glob("*.py"))
    named = re.findall(r"`(test_\w+)`", (SOURCE / "docs/guarantees.md").read_text())
    assert len(named) > 30 and [name for name in named if f"def {name}(" not in tests] == []
