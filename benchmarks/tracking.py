"""Moving Peaks scenario 2 as published, and how quickly and how rightly changes are detected."""

import argparse

import harness  # noqa: F401  (one BLAS thread)

import asktell
from asktell import problems


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=["peaks", "detection"], default=["peaks", "detection"])
    parser.add_argument("--seeds", type=int, default=4)
    args = parser.parse_args()
    common = {"seeds": args.seeds, "workers": 2}
    if "peaks" in args.parts:
        found = asktell.compare_tracking("tracker", problems.moving_peaks(), periods=100, told=True, **common)
        print(found, [round(run["offline_error"], 2) for run in found.runs], sep="\n")
    if "detection" in args.parts:
        sphere = problems.get("sphere", 5)
        kinds = [sphere, problems.noisy(sphere, seed=1)]
        worlds = [problems.drifting(problem, 2000, None) for problem in kinds]
        for batch in (1, 8, 64):
            print(f"batches of {batch}", asktell.compare_tracking("auto", worlds, batch=batch, **common), sep="\n")


if __name__ == "__main__":
    main()
