"""The check that keeps calls going one way."""
import shutil
import subprocess

import pytest

from harness import BUILD, SOURCE


@pytest.mark.parametrize("path, line, complaint", [
    ("agent/sched/sched.c", "", None),
    ("agent/tasks/task.c", '#include "agent/gates/gates.h"', "agent/tasks/ may include only"),
    ("agent/gates/holds.c", '#include "agent/dispatch.h"', "agent/gates/ may include only"),
    ("agent/gates/holds.c", '#include "agent/tasks/internal.h"', "private to its folder"),
    ("agent/gates/holds.c", "    tasks_start(tasks, run);", "only agent/dispatch.c"),
    ("agent/extra/extra.c", "", "has no place"),
    ("common/base/text.c", '#include "common/json/json.h"', "common/base/ may include only"),
    ("ctl/main.c", '#include "agent/agent.h"', "ctl/ may include only"),
    ("agent/agent.c", '#include "sql/engine.h"', "agent/ may include only"),
])
def test_lint_refuses_a_call_against_the_order_of_the_folders(tmp_path, path, line, complaint):
    for folder in "agent", "aggregator", "common", "ctl", "nodesrc", "policies", "sql":
        shutil.copytree(SOURCE / folder, tmp_path / folder,
                        ignore=shutil.ignore_patterns("web", "*.o"))
    (tmp_path / path).parent.mkdir(exist_ok=True)
    (tmp_path / path).touch()
    (tmp_path / path).chmod(0o644)
    with open(tmp_path / path, "a") as file:
        print(line, file=file)
    result = subprocess.run([SOURCE / "scripts/lint-includes", tmp_path], text=True,
                            stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    assert (result.returncode == 0) == (complaint is None), result.stdout
    assert (complaint or "") in result.stdout


@pytest.mark.parametrize("program", ["bistro-agent", "bistro-aggregator", "bistro-sql"])
def test_only_bistro_sql_links_a_servers_client_library(program):
    libraries = subprocess.check_output(["ldd", BUILD / program], text=True)
    assert ("libpq" in libraries or "libmariadb" in libraries) == (program == "bistro-sql")
