"""Remakes the manual's figures: all of them, or those named, as in `python docs/draw.py risk day`.

`report` needs Chromium.
"""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pscopf
from pscopf.cli.main import main
from pscopf.formulations.names import BUILT_IN

FIGURES = Path(__file__).with_name("figures")


def risk(scratch: Path) -> None:
    pscopf.compare("ieee30", BUILT_IN, plot=FIGURES / "risk.png")


def day(scratch: Path) -> None:
    pscopf.solve("ieee30-day").plot("dispatch").savefig(FIGURES / "day.png", dpi=150)


def report(scratch: Path) -> None:
    pscopf.solve("ieee30").to_html(page := scratch / "report.html")
    flags = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1000,1340", f"--user-data-dir={scratch}"]
    command = ["chromium", *flags, f"--screenshot={FIGURES / 'report.png'}", page.as_uri()]
    subprocess.run(command, check=True, capture_output=True)


def paper(scratch: Path) -> None:
    if status := main(["reproduce", "--out", str(scratch), "--workers", "0"]):
        sys.exit(status)
    for figure in scratch.glob("*.png"):
        shutil.copy(figure, FIGURES)


if __name__ == "__main__":
    drawings = {draw.__name__: draw for draw in (risk, day, report, paper)}
    for name in sys.argv[1:] or drawings:
        with TemporaryDirectory() as folder:
            drawings[name](Path(folder))
