"""Speed, as ratios within one run: python examples/benchmark.py [SECTION ...] [--quick]

Run it alone on the machine. PICOS, pyoptex and pydoe are compared if they are installed.
--quick shrinks every problem, which shows that the benchmark runs but not whether a target holds.
"""

import argparse

from benchmarks import (
    algorithms,
    approximate,
    constrained,
    convex,
    equations,
    exact,
    huge,
    many_factors,
    regions,
    strata,
)
from threadpoolctl import threadpool_limits

SECTIONS = {
    "peers": approximate.peers,
    "scale": approximate.scale,
    "updates": algorithms.updates,
    "covariance": algorithms.covariance,
    "constrained": constrained.compare,
    "convex": convex.compare,
    "regions": regions.against_release,
    "exact": exact.best_found,
    "factors": many_factors.targets,
    "strata": strata.targets,
    "equations": equations.targets,
    "proofs": exact.proofs,
    "memory": huge.memory,
    "dask": huge.dask_scaling,
    "threads": approximate.threads,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}")
    for name in arguments.sections or SECTIONS:
        print(f"\n== {name}", flush=True)
        with threadpool_limits(None if name == "threads" else 1):
            SECTIONS[name](arguments.quick)
