"""Measures the time that `asktell serve` adds to a step, and the time that it takes to resume.

Give a folder in memory, such as /dev/shm, to leave out the syncs of the disk.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import asktell

SPACE = {f"p{i}": (0, 1) for i in range(10)}
WINDOW = 2000  # steps over which a time is averaged


def start_server(study):
    server = subprocess.Popen([sys.executable, "-m", "asktell", "serve", study], stdin=-1, stdout=-1, text=True)

    def request(op, **keys):
        print(json.dumps({"op": op} | keys), file=server.stdin, flush=True)
        return json.loads(server.stdout.readline())

    request("recommend")
    return server, request


def milliseconds(steps, jitter, ask, tell):
    """Return the mean time of the first steps and of the last."""
    rng, ends = np.random.default_rng(0), [time.perf_counter()]
    for _ in range(steps):
        x = np.clip(np.array(ask()) + jitter * rng.normal(size=len(SPACE)), 0, 1)
        tell(points=[x.tolist()], values=[((x - 0.3) ** 2).sum() + 0.01 * rng.normal()], constraints=[[x[0] - 0.9]])
        ends.append(time.perf_counter())
    times = 1000 * np.diff(ends)
    return np.array([times[:WINDOW].mean(), times[-WINDOW:].mean()])


def measure(study, name, steps, jitter):
    parameters = "".join(f"{key} = [0, 1]\n" for key in SPACE)
    study.write_text(f"[study]\nseed = 1\nnoisy = true\nstrategy = '{name}'\n[parameters]\n{parameters}")
    opt, (server, request) = asktell.create(name, SPACE, seed=1, noisy=True), start_server(study)
    with server:
        served = milliseconds(
            steps, jitter, lambda: list(request("ask")["points"][0].values()), lambda **keys: request("tell", **keys)
        )
    first, last = served - milliseconds(steps, jitter, lambda: opt.ask(1)[0], opt.tell)
    began = time.perf_counter()
    with start_server(study)[0]:
        seconds = time.perf_counter() - began
    size = study.with_suffix(".jsonl").stat().st_size / steps
    print(f"added: {first:.2f} ms at first, {last:.2f} ms at last; resumed in {seconds:.1f} s; {size:.0f} bytes a step")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--strategy", default="cmaes")
    parser.add_argument("--steps", type=int, default=20_000)
    parser.add_argument("--jitter", type=float, default=0, help="how far the told points are from the asked ones")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=args.folder) as folder:
        measure(Path(folder, "study.toml"), args.strategy, args.steps, args.jitter)


if __name__ == "__main__":
    main()
