"""Each rule of etc/examples/alerts.yml fires when it should and only then, on series that exist."""

import re
import subprocess

import pytest
import yaml

from harness import SOURCE, shell, wait_for, write_json
from servers import tool

RULES_PATH = SOURCE / "etc/examples/alerts.yml"
RULES = {rule["alert"]: rule
         for rule in yaml.safe_load(RULES_PATH.read_text())["groups"][0]["rules"]}
J = {"bistro_job": "j"}
PROGRESS = 'bistro_job_progress{bistro_job="j"}'


def of_job(name, **labels):
    return name + "{" + ",".join(f'{key}="{value}"' for key, value in {**J, **labels}.items()) + "}"


def tasks(state):
    return of_job("bistro_tasks", state=state)


def level(alert, series, minutes, **labels):
    """A series is 0 for 10 minutes, then 2, and 0 again once the rule has waited long enough."""
    return (alert, {series: f"0x9 2x{minutes + 5} 0x9"},
            {9 + minutes: None, 11 + minutes: labels, 20 + minutes: None})


def throttled(name):
    return {of_job("bistro_job_throttled_hosts", throttle=name): "1x200"}


def stalled(progress, state, hold=None):
    return {PROGRESS: progress, tasks(state): "1x400",
            **({of_job("bistro_job_holds", kind=hold): "1x400"} if hold else {})}


def recurring(days, **values):
    """Its next time moves on every so many days, and starts that far away."""
    return {of_job("bistro_job_next_timestamp_seconds"):
            " ".join(f"{(n + 1) * days * 86400}x{days * 1440 - 1}" for n in range(2)),
            **{of_job("bistro_job_" + name): text for name, text in values.items()}}


# Each is a rule, its input with a point a minute, and by minute the alert's labels or None.
CASES = {
    "aggregator down": ("BistroAggregatorDown", {'bistro_reports_total{result="accepted"}': "1x9"},
                        {9: None, 25: {}}),
    "stale hosts": level("BistroHostsSilent", 'bistro_hosts{state="stale"}', 10, state="stale"),
    "missing hosts": level("BistroHostsSilent", 'bistro_hosts{state="missing"}', 10,
                           state="missing"),
    "live hosts": ("BistroHostsSilent", {'bistro_hosts{state="live"}': "9x30"}, {30: None}),
    "host errors": level("BistroHostErrors", "bistro_hosts_with_errors", 10),
    "duplicates": level("BistroDuplicateNames", "bistro_hosts_duplicated", 5),
    "invalid": level("BistroJobInvalid", of_job("bistro_job_hosts", condition="invalid"), 10,
                     condition="invalid", **J),
    "failed before the first scrape": ("BistroTasksFailing", {tasks("failed"): "3x90"},
                                       {1: {"state": "failed", **J}, 90: {"state": "failed", **J}}),
    "failed again after forgiveness": ("BistroTasksFailing", {tasks("failed"): "3x60 0 0 3x9"},
                                       {62: None, 64: {"state": "failed", **J}}),
    "missed": ("BistroPeriodsMissed",
               {of_job("bistro_troubled_tasks", trouble="missed"): "0 2x9 0"},
               {0: None, 1: {"trouble": "missed", **J}, 11: None}),
    "a night without success": (
        "BistroLastSuccessOld", recurring(1, oldest_success_timestamp_seconds="60x1580 94000x20"),
        {1555: None, 1570: J, 1590: None}),
    "a weekly success": ("BistroLastSuccessOld",
                         recurring(7, oldest_success_timestamp_seconds="60x1600"), {1590: None}),
    "never a success": ("BistroNeverSucceeded", recurring(1, tasks_never_succeeded="2x1600"),
                        {1500: None, 1595: J}),
    "a new weekly job": ("BistroNeverSucceeded", recurring(7, tasks_never_succeeded="2x1600"),
                         {1595: None}),
    "stuck": level("BistroTasksStuck", of_job("bistro_troubled_tasks", trouble="stuck"), 5,
                   trouble="stuck", **J),
    "throttled": ("BistroJobThrottled", throttled("lag"),
                  {119: None, 121: {"throttle": "lag", **J}}),
    "a healthy standby": ("BistroJobThrottled", {**throttled("standby"), **throttled("replica")},
                          {200: None}),
    "running in vain": ("BistroJobStalled", stalled("0.4x400", "running", "throttle"),
                        {350: None, 380: J}),
    "waiting for no reason": ("BistroJobStalled", stalled("0x400", "waiting"), {380: J}),
    "slow progress": ("BistroJobStalled", stalled("0.4+0.000001x400", "running"), {400: None}),
    "waiting on a standby": ("BistroJobStalled", stalled("0.5x400", "waiting", "throttle"),
                             {400: None}),
    "paused in backoff": ("BistroJobStalled", stalled("0.5x400", "backoff", "paused"), {400: None}),
    "finished": ("BistroJobStalled", stalled("1x400", "done"), {400: None}),
    "dropped reports": ("BistroReportsDropped",
                        {'bistro_reports_total{result="dropped"}': "5x20 6+1x20 26x20"},
                        {20: None, 35: {"result": "dropped"}, 60: None}),
    "cannot save": level("BistroAggregatorCannotSave", "bistro_store_failing", 5),
    "cannot notify": level("BistroNoticesFailing", "bistro_notify_failing", 15),
}


def expected_alert(alert, labels):
    """Every case that shows a value has 2."""
    summary = RULES[alert]["annotations"]["summary"].replace("{{ $value }}", "2")
    summary = re.sub(r"{{ \$labels\.(\w+) }}", lambda found: labels[found[1]], summary)
    return {"exp_labels": labels, "exp_annotations": {"summary": summary}}


def test_every_rule_fires_in_some_case_and_is_quiet_in_some():
    for fires in True, False:
        assert set(RULES) == {alert for alert, _, moments in CASES.values()
                              for labels in moments.values() if (labels is not None) == fires}


@pytest.mark.parametrize("step", ["1m", "5m"])
def test_the_rules_fire_when_they_should_and_only_then(lab, step):
    """The cases that last many hours take longer steps, to save time."""
    tests = [
        {"name": name, "interval": "1m",
         "input_series": [{"series": key, "values": values} for key, values in series.items()],
         "alert_rule_test": [
             {"alertname": alert, "eval_time": f"{minute}m",
              "exp_alerts": [] if labels is None else [expected_alert(alert, labels)]}
             for minute, labels in moments.items()]}
        for name, (alert, series, moments) in CASES.items()
        if (max(moments) > 150) == (step == "5m")]
    write_json(lab.folder / "cases.yml",
               {"rule_files": [str(RULES_PATH)], "evaluation_interval": step, "tests": tests})
    result = subprocess.run([tool("promtool"), "test", "rules", lab.folder / "cases.yml"],
                            capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def selectors():
    """Those of the rules and of the cases. Each choice of a =~ counts as one of its own."""
    texts = [rule["expr"] for rule in RULES.values()]
    texts += [key for _, series, _ in CASES.values() for key in series]
    for name, inside in re.findall(r"\b(bistro_\w+)(?:{(.*?)})?", " ".join(texts)):
        matchers = re.findall(r'\b(?!bistro_job)(\w+)=~?"(.*?)"', inside)
        yield name, ""
        yield from ((name, f'{key}="{value}"') for key, values in matchers
                    for value in values.split("|"))


def test_every_series_that_the_rules_use_is_served(lab, agent):
    aggregator = lab.aggregator().start()
    holds = {"probe": ["echo", "1"], "hold_above": 0.5, "jobs": ["held"]}
    jobs = {"held": shell("true"), "off": shell("true", enabled=False),
            "timed": shell("true", schedule={"every_sec": 1}),
            "shut": shell("true", windows=[{"from": "00:00", "to": "00:01", "days": ["mon"]}])}
    agent.configure(["a"], jobs, throttles=dict.fromkeys(("lag", "standby", "replica"), holds))
    agent.start("--aggregator", aggregator.address).ctl("pause", "off")
    lacking = set(selectors())
    assert len(lacking) > 25

    def all_are_served():
        for line in aggregator.get("/metrics").decode().splitlines():
            lacking.difference_update([(name, label) for name, label in lacking
                                       if re.match(name + "[{ ]", line) and label in line])
        return not lacking
    wait_for(all_are_served, lacking)
