"""Run `peakwatch sim` as a process, and wait for things to happen."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path


def wait_for(condition, limit_s=60.0):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + limit_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
    return value


@dataclass
class SimProcess:
    process: subprocess.Popen
    url: str
    truth_path: Path

    def truth(self):
        return json.loads(self.truth_path.read_text())

    def stop(self):
        """Send SIGTERM, and return the final truth."""
        self.process.terminate()
        assert self.process.wait(60) == 0
        return self.truth()


@contextlib.contextmanager
def sim_process(tmp_path, protocol, *arguments, tcp=False):
    folder = Path(tempfile.mkdtemp(prefix="sim-", dir=tmp_path))
    port = ["--tcp", "0"] if tcp else ["--link", folder / "tty"]
    truth = folder / "truth.json"
    command = [sys.executable, "-m", "daq", "sim", protocol, *port, "--truth", truth, *arguments]
    with subprocess.Popen([str(word) for word in command], stdout=subprocess.PIPE, text=True) as process:
        try:
            url = process.stdout.readline().strip()
            assert url, "the simulator did not start"
            yield SimProcess(process, url, truth)
        finally:
            process.kill()
