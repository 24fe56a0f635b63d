"""Runs the tutorials, and rewrites their committed output, their pictures and the notebook.

`make tutorials` refreshes all of them, and `make tutorials ARGS="first-fit hydrogen"` those that are named.
"""

import io
import sys
from pathlib import Path

from PIL import Image
from tutorial_notebook import notebook_of
from tutorial_runner import TutorialError, run

TUTORIALS = Path(__file__).resolve().parents[1] / "tutorials"


def refresh(page: Path) -> None:
    outcome = run(page)
    page.write_text(outcome.markdown, encoding="utf-8")
    for name, content in outcome.pictures.items():
        # A palette makes the file about a third of the size.
        picture = Image.open(io.BytesIO(content)).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
        picture.save(page.parent / "pictures" / name, optimize=True)
    if (notebook := page.with_suffix(".ipynb")).exists():
        notebook.write_text(notebook_of(outcome.markdown), encoding="utf-8")


if __name__ == "__main__":
    for page in [TUTORIALS / f"{name}.md" for name in sys.argv[1:]] or sorted(TUTORIALS.glob("*.md")):
        print(page.name, flush=True)
        try:
            refresh(page)
        except (TutorialError, FileNotFoundError) as error:
            sys.exit(str(error))
