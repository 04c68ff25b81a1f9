"""How soon each view of the page is on screen, at 10,000 simulated hosts with 20 jobs each.

With BISTRO_SCREENSHOT=docs/images/fleet.png it writes the README's picture instead.
"""

import os
import random
import statistics

from browser import Browser, at_work, failure, host_report, large_fleet, nightly
from figures import row, table, target
from harness import Lab, free_port, wait_for
from test_fleet import publish

HOSTS, JOBS, LOADS = 10000, 20, 7
VIEWS = ["", "job?name=job07", "job?name=job07&group_by=rack", "job?name=dump", "hosts",
         "hosts?sort=failed&order=desc", "host?name=db04242", "failures"]

# Notes the time, from the start of navigation, just after the first frame that holds a view.
STOPWATCH = """
new MutationObserver((changes, observer) => {
  if (!document.querySelector('h1')) return;
  observer.disconnect();
  requestAnimationFrame(() => setTimeout(() => { window.shownMs = performance.now(); }));
}).observe(document, {childList: true, subtree: true});
"""


def measure(aggregator, browser):
    publish(aggregator.start("--stale-after", "3600"),
            *large_fleet(HOSTS, JOBS - 1, dump=nightly([0] * 14)))
    browser.driver.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": STOPWATCH})
    table(f"From navigation to the painted view, {HOSTS:,} hosts x {JOBS} jobs, {LOADS} loads",
          "View", "Median", "Slowest", "Target")
    for view in VIEWS:
        times = []
        for _ in range(LOADS):
            browser.open(aggregator.server, view)
            times.append(wait_for(lambda: browser.run("return window.shownMs")))
            assert browser.texts(".lone") == [], "the view is an error message"
        row(f"`#/{view}`", f"{statistics.median(times):.0f} ms", f"{max(times):.0f} ms",
            target("within 1 s", max(times) < 1000))


def night_shift(number):
    """The report of one host in a fleet that is mostly well."""
    chance = random.Random(number)
    rack = number // 40 + 1
    backfill = at_work(chance.randrange(90, 230), running=4, rate=0.05)
    if number in (43, 47, 58):
        text = "exit status 1: could not extend file: No space left on device"
        backfill = at_work(70, failed=6, backoff=3, failures=[
            failure(text, (f"orders_{number}", text), count=9)])
    backfill["units"] = [{"unit": "rows", "done": backfill["done"] * 50000, "total": 10000000,
                          "rate": 2500 * bool(backfill["running"])}]
    backfill["sized"] = 200 - backfill["done"]
    vacuum = at_work(chance.randrange(20, 60), total=120, running=1, rate=0.01)
    if rack == 4:
        vacuum = at_work(15, total=120, running=0, holds=[
            'throttle: "lag" reads 7.2; it holds above 5, and resumes at 2'])
    late = "timed out after 600 s"
    checksum = at_work(chance.randrange(52, 70), total=64, running=1, rate=0.02)
    if number % 45 == 7:
        checksum = at_work(50, total=64, backoff=1, failures=[failure(late, ("users_3", late))])
    jobs = {"backfill-orders": backfill, "vacuum": vacuum, "checksum": checksum,
            "nightly-backup": nightly([0] * 7 + [int(number == 9)] + [0] * 5 + [2 * (number == 58)],
                                      cause="exit status 1: pg_dump: error: connection refused"),
            "reindex": at_work(0, total=32, running=0, holds=[
                'dependency: waiting until "vacuum" is done on all nodes'])}
    return host_report(f"db{number:03}", jobs, labels={"rack": f"r{rack}"}, control=True,
                       goodbye=number == 131)


def photograph(aggregator, browser, path):
    aggregator.start("--control", f"tcp://127.0.0.1:{free_port()}", "--stale-after", "3600")
    publish(aggregator, *map(night_shift, range(240)))
    browser.open(aggregator.server)
    browser.photograph(path, scale=1.5)


if __name__ == "__main__":
    with Lab() as lab, Browser() as chromium:
        if "BISTRO_SCREENSHOT" in os.environ:
            photograph(lab.aggregator(), chromium, os.environ["BISTRO_SCREENSHOT"])
        else:
            measure(lab.aggregator(), chromium)
        assert chromium.complaints() == []
