"""Times a whole process."""

import json
import os
import subprocess
import sys
import time


def measure(arguments, is_json=True):
    """What the process printed, with its wall time and the peak memory of it or its largest child."""
    began = time.perf_counter()
    process = subprocess.Popen(arguments, stdout=subprocess.PIPE)
    text = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"exit status {process.returncode} from {' '.join(arguments)}")
    found = json.loads(text) if text and is_json else {}
    return {**found, "seconds": seconds, "gigabytes": usage.ru_maxrss * 1024 / 1e9}
