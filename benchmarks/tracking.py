"""Moving Peaks and GMPB as published, and how quickly and how rightly changes are detected.

The change detector learns regular periods, so every study without notice is run with regular and with irregular ones.
An irregular period is uniform between a half and one and a half times the regular one.
"""

import argparse

import harness  # noqa: F401  (one BLAS thread)

import asktell
from asktell import problems


def both_periods(period):
    return [period, (period // 2, 3 * period // 2)]


def peaks(args, **common):
    found = asktell.compare_tracking("tracker", problems.moving_peaks(), periods=100, told=True, **common)
    print(found.statistics("offline_error"), [round(run["offline_error"], 2) for run in found.runs], sep="\n")


def gmpb(args, **common):
    worlds = [problems.gmpb(instance) for instance in args.instances]
    found = asktell.compare_tracking(args.strategies, worlds, periods=100, told=True, **common)
    print(found.statistics("offline_error", "error_before_change"))


def unannounced(args, **common):
    worlds = [problems.gmpb(i, period) for i in args.instances for period in both_periods(problems.gmpb(i).period)]
    found = asktell.compare_tracking(args.strategies, worlds, periods=100, **common)
    print(found.statistics("offline_error", "delay", "missed"))


def detection(args, **common):
    sphere = problems.get("sphere", 5)
    kinds = [sphere, problems.noisy(sphere)]
    worlds = [problems.drifting(problem, period, None) for problem in kinds for period in both_periods(2000)]
    for batch in args.batches:
        found = asktell.compare_tracking("auto", worlds, batch=batch, **common)
        print(f"batches of {batch}", found.statistics("delay", "missed", "false_alarms"), sep="\n", flush=True)


def main():
    parts = {part.__name__: part for part in (peaks, gmpb, unannounced, detection)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=parts, default=["peaks", "detection"])
    parser.add_argument("--strategies", nargs="+", default=["mqso", "auto"], help="for the parts gmpb and unannounced")
    parser.add_argument("--instances", type=int, nargs="+", default=[7, 8], help="of GMPB, for the same parts")
    parser.add_argument("--batches", type=int, nargs="+", default=[1, 8, 64], help="for the part detection")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    for part in args.parts:
        parts[part](args, seeds=args.seeds, workers=args.workers)


if __name__ == "__main__":
    main()
