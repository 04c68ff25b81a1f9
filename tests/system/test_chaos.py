import os

from storm import Storm
from turmoil import Chaos

SEED = int(os.environ.get("BISTRO_SEED", 1))


def test_nothing_is_lost_doubled_or_overrun_under_chaos(agent):
    figures = Chaos(agent, 250, SEED).run(kills=25)
    # A run in which no kill met a running task would prove nothing.
    assert figures["tasks"] == 2000 and figures["reruns"] > 0


def test_both_daemons_weather_every_feature_at_once(lab):
    _, figures = Storm(lab, 250, SEED).run(operations=300, between_lulls=75)
    assert figures["tasks"] == 2000 and figures["upgrades that went ahead"] > 0
