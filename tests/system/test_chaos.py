import os

from turmoil import Chaos


def test_nothing_is_lost_doubled_or_overrun_under_chaos(agent):
    figures = Chaos(agent, 250, int(os.environ.get("BISTRO_SEED", 1))).run(kills=25)
    # A run in which no kill met a running task would prove nothing.
    assert figures["tasks"] == 2000 and figures["reruns"] > 0
