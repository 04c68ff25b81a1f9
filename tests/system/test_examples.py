"""Every example config, in the README, docs/, man/ and etc/, suits the programs and the schemas."""

import json
import re
from typing import NamedTuple

import jsonschema
import pytest
import yaml

from harness import SOURCE, run

SHIPPED = (SOURCE / "etc/agent.json").read_text()
# These are about where an example is tried, not about the example.
HARMLESS_WARNINGS = "runs as root", "replaces"


class Example(NamedTuple):
    name: str
    family: str  # its page or folder, whose other examples it may build on
    text: str

    def parse(self):
        """Drops comments, and then trailing commas."""
        text = self.text
        for extra in r"//[^\n]*|/\*.*?\*/", r",(?=\s*[]}])":
            text = re.sub(rf'("(?:[^"\\]|\\.)*")|{extra}', r"\1", text, flags=re.S)
        return json.loads(text)

    def has(self, key):
        return re.search(rf'"{key}"\s*:', self.text) is not None


def find_examples():
    for path in sorted([*SOURCE.glob("etc/*.json"), *SOURCE.glob("etc/examples/**/*.json")]):
        name = str(path.relative_to(SOURCE))
        stands_alone = path.parent.name in ("etc", "examples")
        yield Example(name, name if stands_alone else str(path.parent), path.read_text())
    for pattern in "README.md", "docs/*.md", "etc/**/*.md", "man/*":
        for path in sorted(SOURCE.glob(pattern)):
            page, text = str(path.relative_to(SOURCE)), path.read_text()
            for block in re.finditer(r"^(?:```jsonc?|\.Bd -literal[^\n]*)\n(.*?)^(?:```|\.Ed)",
                                     text, re.M | re.S):
                line = text.count("\n", 0, block.start()) + 1
                yield Example(f"{page}:{line}", page, block[1].replace(r"\e", "\\"))
    play = yaml.safe_load((SOURCE / "etc/examples/ansible/site.yml").read_text())[0]
    yield Example("etc/examples/ansible/site.yml", "", json.dumps(play["vars"]["config"]))


EXAMPLES = list(find_examples())
FOR_AGENT = [example for example in EXAMPLES if example.has('(agent|bistro_[^"]*)')]
FOR_AGGREGATOR = [example for example in EXAMPLES if example.has("aggregator")]


def each(examples):
    return pytest.mark.parametrize("example", examples, ids=[one.name for one in examples])


def fits_schema(example, program):
    schema = json.loads((SOURCE / f"etc/schema/{program}.schema.json").read_text())
    jsonschema.validate(example.parse(), schema)


def foundations(example):
    """What an example may be a drop-in for, if it names no levels: what comes before it in its
    family, or else the whole of any family, or any example that stands alone."""
    if example.has("levels"):
        return [[]]
    families = {}
    for other in FOR_AGENT:
        families.setdefault(other.family, []).append(other)
    own = families[example.family]
    return [own[:own.index(example)], *families.values(),
            *([other] for other in FOR_AGENT if other.has("levels"))]


def complaints(agent, examples):
    agent.config_path.write_text(SHIPPED)
    for old in agent.folder.glob("agent.d/*"):
        old.unlink()
    (agent.folder / "agent.d").mkdir(exist_ok=True)
    for number, example in enumerate(examples):
        (agent.folder / f"agent.d/{number:02}.json").write_text(example.text)
    result = agent.inspect("--check")
    assert result.returncode == 0 or result.stderr
    return [line for line in result.stderr.splitlines()
            if result.returncode or not any(text in line for text in HARMLESS_WARNINGS)]


def test_the_examples_are_found():
    assert {"README.md", "etc/agent.json", "docs/getting-started.md", "man/bistro-agent.json.5"
            } <= {example.family for example in FOR_AGENT}
    assert {"etc/aggregator.json", "docs/getting-started.md"
            } <= {example.family for example in FOR_AGGREGATOR}
    assert [example.name for example in EXAMPLES
            if example.name.endswith(".json") and example not in FOR_AGENT + FOR_AGGREGATOR] == []


@each(FOR_AGENT)
def test_an_example_for_the_agent_passes_its_check(agent, example):
    fits_schema(example, "agent")
    found = []
    for foundation in foundations(example):
        found.append(complaints(agent, [*foundation, example]))
        if not found[-1]:
            return
    pytest.fail("\n".join(min(found, key=len)))


@each(FOR_AGGREGATOR)
def test_an_example_for_the_aggregator_starts_it(lab, example):
    """Flags put it on private ports, and the files that it names are made in the lab."""
    fits_schema(example, "aggregator")
    for name in set(re.findall(r'"/etc/bistro/([^"/]+)"', example.text)):
        run("bistroctl", "keygen", lab.folder / name)
    config = lab.folder / "aggregator.json"
    config.write_text(example.text.replace("/etc/bistro", str(lab.folder)))
    aggregator = lab.aggregator().start("--config", config, "--control", f"ipc://{lab.folder}/c")
    assert "warning" not in aggregator.log
