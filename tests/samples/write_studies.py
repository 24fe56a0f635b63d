"""Runs small studies with the installed release, and writes their folders to one zip file.

Run it once for each release, as `PYTHONPATH=tests python tests/samples/write_studies.py tests/samples/studies-X.zip`.
Each folder has `status.json`, which is what `asktell status --json` printed for it.
"""

import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import cantera
from computed_data import BRANCHING, write_tubes

# y = k t^2 at t = 0, 1, ..., 4, with its derivative. It is too curved for linear interpolation.
CURVE = """awk -v k=$1 'BEGIN { print "t y"; print "k" > "dy"
for (t = 0; t <= 4; t++) { printf "%d %.17g\\n", t, k*t*t; print t*t > "dy" } }'
"""
WELLS = """awk -v k=$1 'BEGIN { printf "well y\\nnorth %.17g\\nsouth %.17g\\n", k, 2*k }'
"""
STUDY = """[study]
seed = 1
%s
[parameters]
k = [0, 5]
[simulator]
command = ["sh", "{here}/model.sh", "{k}"]
%s
[observations]
file = "data.csv"
column = "y"
sigma = 0.1
%s
"""
BETWEEN, ALONG = "t,y\n1.5,4.5\n2.5,12.5\n", 'along = "t"'  # k = 2
PROGRAMS = {
    "interpolated": (CURVE, BETWEEN, ("intervals = 0.95", "", ALONG)),
    "jacobian": (CURVE, BETWEEN, ("", 'jacobian = "dy"', ALONG)),
    "noisy": (CURVE, BETWEEN, ("noisy = true\nbudget = 6", "", ALONG)),
    "posterior": (WELLS, "well,y\nnorth,2.1\nsouth,3.9\n", ("intervals = 0.95\nposterior = true", "", "")),
    "shuffled": (WELLS, "well,y\nsouth,4\nnorth,2\n", ("", "", "")),
}


def asktell(folder, *arguments):
    command = [sys.executable, "-m", "asktell", *arguments]
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def write_programs(root):
    for name, (model, data, settings) in PROGRAMS.items():
        (folder := root / name).mkdir()
        for file, text in (("model.sh", model), ("data.csv", data), ("study.toml", STUDY % settings)):
            (folder / file).write_text(text)
        asktell(folder, "run", "--quiet")


def write_sheet(folder):
    folder.mkdir()
    (folder / "study.toml").write_text("[study]\nseed = 1\nbudget = 9\n[parameters]\nT = [20, 80]\n")
    asktell(folder, "ask", "-n", "3", "--sheet", "sheet.csv")
    header, first, *others = (folder / "sheet.csv").read_text(encoding="utf-8").splitlines()
    cells = first.split(",")
    cells[2] = "7.5"
    (folder / "sheet.csv").write_text("\n".join([header, ",".join(cells), *others, ""]), encoding="utf-8")
    asktell(folder, "tell", "sheet.csv")


def write_mechanism_fit(folder):
    folder.mkdir()
    write_tubes(folder / "tubes")
    (folder / "cantera-version").write_text(cantera.__version__)
    kinetics = f'[kinetics]\nmechanism = "h2o2.yaml"\nexperiments = "tubes"\nreactions = ["{BRANCHING}"]\n'
    (folder / "study.toml").write_text(kinetics)
    asktell(folder, "run", "--quiet")
    (folder / "study-fitted.yaml").unlink()


def main(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_LZMA) as archive, tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary)
        write_programs(root)
        write_sheet(root / "sheet")
        write_mechanism_fit(root / "mechanism")
        for folder in root.iterdir():
            (folder / "status.json").write_text(asktell(folder, "status", "--json"))
        for file in sorted(filter(Path.is_file, root.rglob("*"))):
            archive.write(file, file.relative_to(root))


if __name__ == "__main__":
    main(sys.argv[1])
