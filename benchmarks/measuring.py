"""What the benchmarks measure with."""

import resource
import sys
import time


def cpu_seconds(work, *arguments, **keys):
    """The CPU time of one call."""
    start = time.process_time()
    work(*arguments, **keys)
    return time.process_time() - start


def peak_megabytes():
    """The most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 * (1 if sys.platform == "darwin" else 1024)
