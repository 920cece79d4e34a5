"""What the benchmarks measure and print with."""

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


def print_row(*cells):
    """A line of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_head(*headings):
    """The head of a Markdown table."""
    print_row(*headings)
    print_row(*["---"] * len(headings))
