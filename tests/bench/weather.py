"""10,000 random operations of every kind on an agent and an aggregator.

BISTRO_SEED chooses another run.
"""

import os

from harness import Lab
from storm import Storm

with Lab() as lab:
    storm = Storm(lab, 2500, int(os.environ.get("BISTRO_SEED", 1)))
    memory, figures = storm.run(operations=10000, between_lulls=250)
for name, count in figures.items():
    print(f"{name}: {count}")
for name, sizes in zip(("agent", "aggregator"), zip(*memory)):
    print(f"the {name}'s own memory at each lull of the second half, in KB:", *sizes)
    # The first half of these is for caches to fill.
    assert max(sizes[len(sizes) // 2:]) < max(sizes[:len(sizes) // 2]) + 1024
print("Every lull brought progress, and the processes and descriptors of the start.")
