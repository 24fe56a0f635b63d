"""The command line's arguments, messages and exit codes."""

import argparse
import io
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from .._running.progress import say
from .._version import __version__
from . import commands, laboratory
from .bench import bench
from .server import serve

_DESCRIPTION = (
    "Optimize or fit the parameters of an outside program, as a study file describes. "
    "To get a working example, use `asktell init`. For the flags of a command, use `asktell COMMAND --help`."
)
_EXIT_CODES = (
    "The exit code is 0 on success, 1 if the evaluations or the system failed, 2 if there is a mistake in the input, "
    "130 after Ctrl-C and 143 after SIGTERM."
)
_DEFAULT_STUDY = Path("study.toml")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    arguments = sys.argv[1:] if arguments is None else arguments
    args = _parser().parse_args(arguments or ["--help"])
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower().startswith(("ascii", "ansi", "cp")):
        sys.stdout.reconfigure(encoding="utf-8")  # batch systems often set no locale, and Windows has code pages
    try:
        laboratory.sort_out_paths(args)
        code: int = args.command(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader has closed the pipe, as `| head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, TypeError, ImportError, OSError, RuntimeError) as error:
        say(f"asktell: {error}")
        return 2 if isinstance(error, ValueError | TypeError | ImportError | FileNotFoundError) else 1
    return code


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("asktell", description=_DESCRIPTION, epilog=_EXIT_CODES)
    parser.add_argument("--version", action="version", version=f"asktell {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(command: Callable[[argparse.Namespace], int], text: str, has_study: bool = True) -> argparse.ArgumentParser:
        sub = subparsers.add_parser(command.__name__, help=text, description=f"{text[0].upper()}{text[1:]}.")
        sub.set_defaults(command=command)
        if has_study:
            sub.add_argument(
                "study", type=Path, nargs="?", default=_DEFAULT_STUDY, help="the study file (default: %(default)s)"
            )
        return sub

    init = add(commands.init, "write a commented study file and a small model, as a starting point", has_study=False)
    init.add_argument(
        "path",
        type=Path,
        nargs="?",
        default=Path(),
        help="a folder, or the name of a .toml file (default: the current folder)",
    )
    add(commands.check, "make one evaluation without recording it, and show what was written and read")
    run = add(commands.run, "start the study, or resume it from its journal")
    run.add_argument(
        "--budget", type=int, metavar="N", help="the total number of evaluations, in place of the study file's budget"
    )
    run.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="how many simulations to run at a time (default: as in the study file, or the Dask cluster's threads)",
    )
    run.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="run on the Dask cluster at this address; its workers need access to the program's files",
    )
    run.add_argument("--local", action="store_true", help="run on this machine, even if the study has a [cluster]")
    run.add_argument("--quiet", action="store_true", help="do not show progress")
    status = add(commands.status, "show the best result so far, what is running, the durations and the failures")
    status.add_argument("--json", action="store_true", help="print JSON, for a script to read")
    export = add(commands.export, "write every evaluation as a row of a table")
    export.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="the .csv or .xlsx file to write (default: print CSV)"
    )
    tables = export.add_mutually_exclusive_group()
    tables.add_argument("--fitted", action="store_true", help="write the measured, fitted and predicted values instead")
    tables.add_argument("--posterior", action="store_true", help="write the draws from the posterior instead")
    design = add(commands.design, "choose which of the rows without a measurement to measure next")
    design.add_argument("-n", type=int, default=1, help="the number of measurements to choose (default: 1)")
    design.add_argument(
        "--forecast",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="narrow the band of the unmeasured rows with this entry, such as time=30 or column=B, rather than the "
        "errors of the parameters; give it once for each entry that they must have",
    )
    design.add_argument("--json", action="store_true", help="print JSON, for a script to read")
    report = add(commands.report, "write an HTML page with the best result so far, plots and the failures")
    report.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="the file to write (default: the study's name with .html)"
    )
    add(commands.strategies, "list the available strategies", has_study=False)
    compare = add(bench, "compare strategies on test problems, over several seeds", has_study=False)
    compare.add_argument(
        "--strategies",
        nargs="+",
        default=["auto", "cmaes", "random"],
        metavar="NAME",
        help="the strategies to compare, or your own optimizers as FILE.py:NAME (default: auto cmaes random)",
    )
    compare.add_argument(
        "--problems",
        nargs="+",
        default=["asoc"],
        metavar="NAME",
        help="test functions; the suites asoc and mac; the changing problems moving-peaks, williams-otto, gmpb1 to "
        "gmpb12 and their suite gmpb; or your own problems as FILE.py:NAME (default: asoc)",
    )
    compare.add_argument(
        "--dim", type=int, metavar="N", help="the number of parameters, for test functions that allow any number"
    )
    compare.add_argument("--shift", action="store_true", help="move each problem's optimum to a random place")
    compare.add_argument(
        "--budget", type=int, metavar="N", help="the number of evaluations in each study (default: 1000)"
    )
    compare.add_argument(
        "--tolerance",
        type=float,
        default=1e-4,
        help="how close to the minimum value counts as a success (default: 1e-4)",
    )
    compare.add_argument(
        "--seeds",
        type=int,
        default=5,
        metavar="N",
        help="how many seeds to use for each strategy and problem (default: 5)",
    )
    compare.add_argument(
        "--batch",
        type=int,
        metavar="N",
        help="how many points to ask for at a time (default: the strategy's own batch size)",
    )
    compare.add_argument("--noisy", action="store_true", help="tell the strategies that the values are noisy")
    compare.add_argument("--workers", type=int, metavar="N", help="how many processes to run in parallel")
    compare.add_argument("--csv", type=Path, metavar="FILE", help="also write the table to this CSV file")
    compare.add_argument("--quiet", action="store_true", help="do not show progress")
    compare.add_argument(
        "--statistics",
        nargs="+",
        metavar="MEASURE",
        help="also give the means and standard errors of these measures, with rank tests against the first strategy "
        "(default: offline_error for changing problems)",
    )
    changing = compare.add_argument_group("changing problems")
    changing.add_argument("--periods", type=int, metavar="N", help="the number of periods in each study (default: 10)")
    changing.add_argument(
        "--period",
        type=int,
        nargs="+",
        metavar="N",
        help="the evaluations between changes, or the fewest and the most for irregular changes; "
        "a test function then drifts",
    )
    changing.add_argument("--told", action="store_true", help="announce each change to the strategies")
    ask = add(laboratory.ask, "give points for you to evaluate, until the study has ended")
    ask.add_argument("-n", type=int, help="the number of new points (default: the strategy's own batch size)")
    formats = ask.add_mutually_exclusive_group()
    formats.add_argument("--csv", action="store_true", help="print the points as CSV")
    formats.add_argument("--json", action="store_true", help="print the points as JSON (the default)")
    formats.add_argument(
        "--sheet",
        type=Path,
        nargs="?",
        const=laboratory.STANDARD_STREAM,
        metavar="FILE",
        help="write the pending points and the new ones to a .csv or .xlsx sheet to fill in; without FILE, print it",
    )
    tell = add(
        laboratory.tell, "record results from a filled-in sheet, or from points with a value, residuals or predictions"
    )
    tell.add_argument("results", type=Path, nargs="?", help="a JSON, CSV or .xlsx file (default: the standard input)")
    tell.add_argument(
        "--replace", action="store_true", help="correct earlier results at the same points, rather than adding to them"
    )
    recommend = add(laboratory.recommend, "print the point that the strategy recommends, as JSON")
    add(laboratory.changed, "announce that the objective has changed, so that earlier results no longer hold")
    add(serve, "answer requests from a running program, one JSON object on each line of the standard streams")
    for sub in (ask, recommend):
        sub.add_argument(
            "--fixed",
            action="append",
            default=[],
            metavar="NAME=VALUE",
            help="hold a parameter at this value, such as a measured condition; give it once for each such parameter",
        )
    for sub in (ask, tell):
        for flag, text in (
            ("--column", "result column; give it once for each objective"),
            ("--constraint", "constraint column; give it once for each constraint"),
        ):
            sub.add_argument(flag, action="append", default=[], metavar="NAME", help=f"the name of a sheet's {text}")
    return parser
