"""The JSON Schemas take what the programs take."""

import json
import re

import jsonschema
import pytest

from harness import SOURCE, manual, shell, slots, source, sourced

SCHEMAS = {program: json.loads((SOURCE / f"etc/schema/{program}.schema.json").read_text())
           for program in ("agent", "aggregator")}
DEFINITIONS = SCHEMAS["agent"]["definitions"]
READERS = {"agent": ["agent/config/*.[ch]", "nodesrc/*.[ch]", "common/notice/settings.c"],
           "aggregator": ["aggregator/settings.c", "common/notice/settings.c"]}


def code_of(program):
    return "".join(path.read_text() for pattern in READERS[program]
                   for path in SOURCE.glob(pattern) if path.name != "flags.c")


def key_tables(code):
    """Each `keys[]` of the code, as a set."""
    for name, keys in re.findall(r"#define (\w+_KEYS)\b(.*?)\n\n", code, re.S):
        code = code.replace(name + ",", keys)
    return [set(re.findall(r'"([^"]+)"', table))
            for table in re.findall(r"keys\[\] =\s*\{(.*?)\}", code, re.S)]


def records(schema):
    """The keys of each object that refuses all others."""
    if isinstance(schema, dict):
        if schema.get("additionalProperties") is False:
            yield set(schema["properties"])
        for part in schema.values():
            yield from records(part)


def is_valid(config):
    return jsonschema.Draft7Validator(SCHEMAS["agent"]).is_valid(config)


@pytest.mark.parametrize("program", SCHEMAS)
def test_the_schema_has_every_key_that_the_program_reads_and_no_other(program):
    jsonschema.Draft7Validator.check_schema(SCHEMAS[program])
    code = code_of(program)
    tables, described = key_tables(code), list(records(SCHEMAS[program]))
    assert tables
    for table in tables:
        nearest = min(described, key=lambda keys: len(keys ^ table))
        assert nearest == table
    assert [key for keys in described for key in keys if f'"{key}"' not in code] == []


@pytest.mark.parametrize("settings, choices", [
    ({"scheduler": "?"}, DEFINITIONS["settings"]["properties"]["scheduler"]),
    ({"node_order": "?"}, DEFINITIONS["node_order"]),
    ({"nodes": sourced(source("?"))}, DEFINITIONS["source"]["properties"]["source"])])
def test_the_schema_offers_the_choices_that_the_agent_does(agent, settings, choices):
    refusal = agent.configure(**{"nodes": ["a"], "jobs": {}, **settings}).inspect("--check").stderr
    offered = re.search(r"one of: ([\w, ]+)", refusal)[1].split(", ")
    assert set(offered) == set(choices["enum"]) - {None}


@pytest.mark.parametrize("mistake", [
    {"jobs": {"j": shell("true", filtres={})}},
    {"jobs": {"j": shell("true", filters={"db": {"fraction_of_nodes": 5}})}},
    {"jobs": {"j": shell("true", backoff=[1, "again"])}},
    {"jobs": {"j": shell("true", cwd="relative")}},
    {"jobs": {"j": shell("true", io_max={"srv": {"write_bps": "1M"}})}},
    {"jobs": {"j": shell("true", windows=[{"from": "2200", "to": "06:00"}])}},
    {"throttles": {"lag": {"probe": ["true"], "hold_abov": 1}}},
    {"jobs": {"j": {"owner": "test", "exec": "echo hello"}}},
    {"jobs": {"a/b": shell("true")}},
    {"resources": {"db": {"io": slots(-1)}}},
    {"nodes": sourced(source("directory"))},
    {"nodes": sourced(source("add_time", schedule=[{"cron": {"minutes": 1}, "lifetime": 1}]))},
    {"agent": {"notify": {"command": ["true"], "events": ["task_faild"]}}},
    {"agent": {"aggregators": ["monitor:7400"]}}], ids=str)
def test_the_schema_and_the_agent_both_refuse_a_mistake(agent, mistake):
    good = {"nodes": manual(["a"]), "jobs": {"j": shell("true")}}
    assert is_valid(agent.configure(**good).config)
    assert not is_valid(agent.configure(**{**good, **mistake}).config)
    assert agent.inspect("--check").returncode == 2


def test_a_drop_in_may_leave_keys_out_and_delete_them():
    assert is_valid({"bistro_job->old": None, "bistro_job->j": {"filters": None, "priority": None},
                     "bistro_settings": {"resources": {"db": {"io": {"limit": 1}, "cpu": None}}}})
