"""Time and memory of MultilayerLIM: three layers, mean total degree 10, bandwidth 3.

Each case runs in a process of its own. Times are CPU seconds, summed over threads, from the
formula to the results and without compilation. The baseline is 2SLS on products of the layers
with HC0 errors, which needs no search.

Run as ``python -m benchmarks.multilayer_speed``.
"""

import resource
import subprocess
import sys
import time

import netmodels as nm

FORMULA = "y ~ x + a(y + x) + b(y + x) + c(y + x)"


def seconds(n, directed, **options):
    data, layers = nm.simulate.multilayer(
        n, ["a", "b", "c"], mean_degree=10 / 3, peer=0.2, directed=directed, rng=0
    )
    times = []
    for _ in range(2):
        start = time.process_time()
        nm.MultilayerLIM.from_formula(FORMULA, data, layers).fit(progress=False, **options)
        times.append(time.process_time() - start)
    return min(times)


def case(n, directed):
    ours = seconds(n, directed, cov_kwds={"bandwidth": 3})
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    baseline = seconds(n, directed, method="2sls", instruments="powers", cov_type="HC0")
    print(
        f"| {'un' * (not directed)}directed | {n:,} | {ours:.2f} | {1e6 * ours / n:.0f} "
        f"| {ours / baseline:.0f} | {peak:.2f} |"
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        case(int(sys.argv[1]), sys.argv[2] == "True")
    else:
        print("| layers | nodes | seconds | µs a node | times the baseline | peak memory (GB) |")
        print("| --- " * 6 + "|", flush=True)
        for n, directed in [(10_000, False), (30_000, False), (100_000, False), (100_000, True)]:
            subprocess.run([sys.executable, "-m", __spec__.name, str(n), str(directed)], check=True)
