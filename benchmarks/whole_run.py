"""Times one whole assignment, with public names alone, so that any release can run it.

Its argument is JSON: a folder, settings, the number of workers, and whether to write the result.
"""

import json
import resource
import sys
import tempfile
import time
import warnings

import probitflow as pf

folder, settings, workers, writes = json.loads(sys.argv[1])
warnings.simplefilter("ignore")
pf.assign(pf.random_scenario(60, 200, 30))  # compiles, or loads the compiled code
scenario = pf.read_scenario(folder, settings)
start = time.perf_counter()
result = pf.assign(scenario, workers=workers)
figures = {"seconds": time.perf_counter() - start}
figures["gigabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
if writes:
    with tempfile.TemporaryDirectory() as scratch:
        start = time.perf_counter()
        result.save(scratch, report=False)
        figures["writing"] = time.perf_counter() - start
print(json.dumps(figures))
