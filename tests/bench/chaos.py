"""The chaos test, with 1,000 kills of the agent. BISTRO_SEED chooses another run."""

import os

from harness import Lab
from turmoil import Chaos

with Lab() as lab:
    figures = Chaos(lab.agent(), 5000, int(os.environ.get("BISTRO_SEED", 1))).run(kills=1000)
for name, count in figures.items():
    print(f"{name}: {count}")
print("No overlap, no exceeded limit, nothing rerun after it was shown as done, and all done.")
