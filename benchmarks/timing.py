"""What the benchmarks share: fair timing, memory of a fresh process, and tables."""

import json
import subprocess
import sys
import time
from statistics import median


def side_by_side(contenders, repeats=5):
    """Median seconds of each function, after a warm-up. They take turns, to share any drift."""
    seconds = {name: [] for name in contenders}
    for turn in range(repeats + 1):
        for name, function in contenders.items():
            started = time.perf_counter()
            function()
            if turn:
                seconds[name].append(time.perf_counter() - started)
    return {name: median(times) for name, times in seconds.items()}


def timed(function):
    started = time.perf_counter()
    result = function()
    return time.perf_counter() - started, result


def in_fresh_process(setup, statement):
    """Seconds of `statement`, and the peak resident megabytes of a process that runs it (Linux)."""
    program = f"""
import json, re, time, warnings
import smrel_xr as smrel
warnings.simplefilter("ignore", smrel.SmrelWarning)
{setup}
started = time.perf_counter()
{statement}
seconds = time.perf_counter() - started
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(json.dumps([seconds, int(peak) * 1024 / 1e6]))
"""
    output = subprocess.run([sys.executable, "-c", program], check=True, stdout=subprocess.PIPE)
    return json.loads(output.stdout.splitlines()[-1])


def markdown_table(header, rows):
    """Print rows as they come."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
