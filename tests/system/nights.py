"""An agent on a simulated wall clock, for tests of schedules."""

import calendar
import time

from harness import shell, wait_for

DAY = 86400
NIGHTLY = {"cron": "30 2 * * *", "timezone": "UTC"}


def utc(text):
    return calendar.timegm(time.strptime(text, "%Y-%m-%d %H:%M"))


NOON = utc("2030-01-01 12:00")
NIGHT = utc("2030-01-02 02:30")


def nightly(script='mark start "$BISTRO_SCHEDULED"', schedule=None, **more):
    return shell(script, schedule={**NIGHTLY, **(schedule or {})}, **{"backoff": ["fail"], **more})


def set_time(daemon, moment):
    daemon.set_clock(moment - int(time.time()))


def start_at(agent, moment, *flags):
    set_time(agent.with_faults(), moment)
    return agent.start(*flags)


def history(daemon, job="j", **parameters):
    query = "".join(f"&{key}={value}" for key, value in parameters.items())
    return daemon.get(f"/v1/history?job={job}{query}")["periods"]


def outcomes(daemon, job="j", **parameters):
    """Oldest first."""
    return [(period["outcome"], period["done"], period["missed"])
            for period in reversed(history(daemon, job, **parameters))]


def go_to(agent, moment, until):
    """Sets the clock, and spares the agent the second between its looks at it."""
    set_time(agent, moment)
    return wait_for(lambda: agent.skip_ahead(1) or until())


def open_period(agent, moment, job="j"):
    go_to(agent, moment, lambda: moment in [period["time"] for period in history(agent, job)])


def close_period(agent, moment, job="j"):
    go_to(agent, moment, lambda: not history(agent, job)[0]["open"])


def ran_for(agent, job="j"):
    """The node and the period's time of each start."""
    return [(node, int(moment)) for _, _, node, moment in agent.marks("start", job)]
