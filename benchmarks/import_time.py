"""What importing netmodels adds to importing statsmodels, in fresh interpreters."""

import subprocess
import sys

SCRIPT = """
import time
start = time.process_time()
import statsmodels.api
middle = time.process_time()
import netmodels as nm
{}
print(middle - start, time.process_time() - middle)
"""
CASES = {
    "`import netmodels`": "",
    "and `nm.LinearInMeans`": "nm.LinearInMeans",
    "and every public name": "[getattr(nm, name) for name in nm.__all__]",
}

if __name__ == "__main__":
    print("| step | statsmodels.api (s) | added (s) | ratio |\n| --- | --- | --- | --- |")
    for name, statement in CASES.items():
        command = [sys.executable, "-c", SCRIPT.format(statement)]
        runs = [[*map(float, subprocess.check_output(command).split())] for _ in range(3)]
        base, added = map(min, zip(*runs))
        print(f"| {name} | {base:.2f} | {added:.3f} | {added / base:.3f} |")
