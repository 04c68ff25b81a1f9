"""Headless Chromium, driven as a person would, and a simulated fleet for it to look at."""

import contextlib
import json
import random
import shutil
import tempfile
import time

from selenium import webdriver
from selenium.common import exceptions
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.support.select import Select

from harness import IS_ROOT, wait_for

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
         "--disable-background-networking", "--disable-component-update", "--hide-scrollbars",
         "--disable-dev-shm-usage", "--no-proxy-server",
         "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
         *(["--no-sandbox"] if IS_ROOT else [])]


class Browser(contextlib.ExitStack):
    """Elements are given as CSS selectors, and each method waits for its element."""

    def __init__(self):
        super().__init__()
        profile = self.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        for flag in (*FLAGS, f"--user-data-dir={profile}"):
            options.add_argument(flag)
        service = Service(shutil.which("chromedriver"))
        self.driver = webdriver.Chrome(service=service, options=options)
        self.callback(self.driver.quit)
        self.emulate()

    def emulate(self, width=1280, height=800, scheme="light", scale=1):
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": width, "height": height, "deviceScaleFactor": scale, "mobile": False})
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {
            "features": [{"name": "prefers-color-scheme", "value": scheme}]})

    def open(self, server, route=""):
        """Loads the page afresh, and returns once it shows a view."""
        self.driver.get("about:blank")
        self.driver.get(f"{server}/#/{route}")
        self.find("h1")

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    @property
    def route(self):
        return self.run("return location.hash")[2:]

    def texts(self, selector):
        """With each run of white space as one space."""
        found = self.run("return [...document.querySelectorAll(arguments[0])]"
                         ".map(element => element.innerText ?? '')", selector)
        return [" ".join(text.split()) for text in found]

    def see(self, selector, text):
        """Returns all the text of the first such element that contains `text`."""
        seen = []

        def matches():
            seen[:] = self.texts(selector)
            return [whole for whole in seen if text in whole]
        return wait_for(matches, (selector, text, seen))[0]

    def find(self, selector, text=""):
        return wait_for(lambda: self.run(
            "return [...document.querySelectorAll(arguments[0])]"
            ".find(element => element.textContent.includes(arguments[1]))", selector, text),
            (selector, text))

    def click(self, selector, text=""):
        def clicked():
            with contextlib.suppress(exceptions.StaleElementReferenceException):
                self.find(selector, text).click()
                return True
        wait_for(clicked)

    def choose(self, name, text):
        self.find(f"select[name={name}] option", text)
        Select(self.find(f"select[name={name}]")).select_by_visible_text(text)

    def press(self, *keys):
        """Types into whatever has the focus."""
        webdriver.ActionChains(self.driver).send_keys(*keys).perform()

    def point_at(self, selector, x, y):
        """Moves to pixels from the element's top left corner, and returns further actions."""
        element = self.find(selector)
        self.run("arguments[0].scrollIntoView()", element)
        box = self.run("return arguments[0].getBoundingClientRect().toJSON()", element)
        actions = webdriver.ActionChains(self.driver)
        actions.w3c_actions.pointer_action.move_to_location(box["x"] + x, box["y"] + y)
        actions.perform()
        return webdriver.ActionChains(self.driver)

    def strip(self, selector):
        """The outcomes in an element's strip of periods, the oldest first."""
        return self.run("return [...document.querySelectorAll(arguments[0] + ' .period')]"
                        ".map(period => period.classList[1])", selector)

    def photograph(self, path, **looks):
        """Of the whole page, however long."""
        self.emulate(**looks)
        self.emulate(height=self.run("return document.body.offsetHeight"), **looks)
        self.driver.save_screenshot(path)

    def complaints(self):
        """Exceptions and breaches of the security policy, since this was last called."""
        return [entry["message"] for entry in self.driver.get_log("browser")
                if entry["source"] != "network"]


def host_report(host, jobs, sequence=1, **more):
    """`jobs` maps names to their fields, which are zero unless given."""
    return b"bistro.report.1 " + json.dumps({
        "host": host, "run_id": "1", "sequence": sequence, "known": True, "version": "1.0",
        "jobs": [{"name": name, **fields} for name, fields in jobs.items()], **more}).encode()


def failure(message, *samples, count=None):
    """Each sample is a node and its own message."""
    return {"message": message, "count": count or len(samples),
            "samples": [{"node": node, "message": text} for node, text in samples]}


def at_work(done, total=200, failed=0, backoff=0, running=2, **more):
    done = min(done, total - failed - backoff)
    running = min(running, total - done - failed - backoff)
    return {"done": done, "failed": failed, "backoff": backoff, "running": running,
            "waiting": total - done - failed - backoff - running, "config_hash": "5d1c09a7e3b2f481",
            "longest": [{"node": f"shard{done + i}", "running_sec": 9 + done % 70 * (i + 1)}
                        for i in range(running)],
            "rate": 0.04 if running else 0, **more}


def nightly(outcomes, tasks=16, cause="disk is full", hours_ago=6):
    """Between periods. Each of `outcomes`, the oldest first, is how many tasks missed a night."""
    last = int(time.time()) // 3600 * 3600 - hours_ago * 3600
    missed = outcomes[-1] if outcomes else 0
    done = tasks - missed if outcomes else 0
    return {"recurs": True, "scheduled": True, "config_hash": "7a41c09e5d3b2f18",
            "next_period": last + 86400, "next_time": last + 86400,
            "done": done, "failed": missed, "missed": missed, "waiting": tasks - done - missed,
            "holds": [] if done == tasks else ["schedule: the next period opens at night"],
            "oldest_success_time": last - 86400 * bool(missed) if outcomes else 0,
            "never_succeeded": 0 if outcomes else tasks,
            "oldest": [{"node": f"shard{i}", "success_time": last - 86400, "missed": True}
                       for i in range(min(missed, 20))],
            "unnamed": tasks - min(missed, 20),
            "unnamed_success_time": last - 86400 * (missed > 20),
            "failures": [failure(f"missed: {cause}", ("shard0", f"missed: {cause}"),
                                 count=missed)] * bool(missed),
            "periods": [{"time": last - 86400 * age, "done": tasks - short, "missed": short,
                         **({"cause": cause} if short else {})}
                        for age, short in enumerate(reversed(outcomes))]}


def large_fleet(hosts, jobs, **more):
    """Reports from racks of 100 hosts, where one task in about 10,000 has failed."""
    chance = random.Random(1)
    full = failure("disk is full", ("shard7", "disk is full"))

    def job():
        fails = chance.random() < 0.02
        return at_work(chance.randrange(260), failed=int(fails), failures=[full] * fails)
    return [host_report(f"db{i:05}", {**{f"job{j:02}": job() for j in range(jobs)}, **more},
                        labels={"rack": f"r{i // 100:03}", "zone": "abc"[i % 3]})
            for i in range(hosts)]
