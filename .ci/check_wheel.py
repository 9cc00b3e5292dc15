"""Installs the wheel outside the checkout and uses it as the README says, in real processes.

Once on the newest Python here with the newest dependencies, and once on the oldest supported Python with every
dependency at exactly its declared lower bound.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
README = (ROOT / "README.md").read_text(encoding="utf-8")
# These reach the dependencies that the README's commands leave out.
FURTHER = """
pscopf validate ieee30
pscopf compare ieee30 formulations/*.toml
pscopf solve ieee30 --solver pyomo --out result.nc --csv tables
pscopf solve ieee30 --solver scipy
pscopf solve ieee30 --solver clarabel
pscopf solve ieee30 --solver linopy:highs
pscopf report result.nc --out again.html
pscopf solve pglib:case2869_pegase --set security.overload_penalty=1000
"""
ENVIRONMENT = {key: value for key, value in os.environ.items() if key not in ("PYTHONPATH", "VIRTUAL_ENV")}


def main() -> None:
    found, oldest = pythons(), int(PROJECT["requires-python"].split(".")[1])
    if oldest not in found:
        sys.exit(f"Python 3.{oldest} is needed, on PATH or in pyenv.")
    lowest = [re.sub(r"(\[.*\])?>=([^,;]+)[^;]*", r"==\2", each) for each in PROJECT["dependencies"]]
    with tempfile.TemporaryDirectory() as scratch:
        run([sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", scratch, ROOT], ROOT)
        (wheel,) = Path(scratch).glob("*.whl")
        for name, python, pins in (("newest", found[max(found)], []), ("lowest", found[oldest], lowest)):
            print(f"The wheel on {python}, with the {name} dependencies", flush=True)
            use(install(wheel, python, pins, Path(scratch, name)), Path(scratch, f"{name}-work"))


def pythons() -> dict[int, Path]:
    """The released Pythons 3 that run here, by minor version."""
    folders = [Path(folder) for folder in os.get_exec_path()]
    folders += sorted(Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")).glob("versions/*/bin"))
    question = "import ensurepip, sys; assert sys.version_info.releaselevel == 'final'; print(sys.version_info[1])"
    found = {}
    for path in (path for folder in folders for path in folder.glob("python3.*")):
        if re.fullmatch(r"python3\.\d\d", path.name):
            asked = subprocess.run([path, "-c", question], capture_output=True, text=True, check=False)
            if asked.returncode == 0:
                found[int(asked.stdout)] = path
    return found


def install(wheel: Path, python: Path, pins: list[str], venv: Path) -> Path:
    run([python, "-m", "venv", venv], wheel.parent)
    extras = re.findall(r'pip install "\.(\[.*?\])"', README)[0]
    run([venv / "bin" / "python", "-m", "pip", "install", "--quiet", f"{wheel}{extras}", *pins], wheel.parent)
    return venv / "bin"


def use(programs: Path, folder: Path) -> None:
    for overlays in ("formulations", "solvers"):
        shutil.copytree(ROOT / overlays, folder / overlays)
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", README, re.S | re.M)
    console, python = ("".join(body for kind, body in blocks if kind == wanted) for wanted in ("console", "python"))
    if "pscopf " not in console:
        sys.exit("The README has no commands to run.")
    for line in re.findall(r"^pscopf .*", console + FURTHER, re.M):
        print(f"  {line}", flush=True)
        command = f"{shlex.quote(str(programs))}/{line}"
        run(["bash", "-c", command], folder, status=1 if re.search("# (infeasible|not secure)", line) else 0)
    run([programs / "python", "-c", python], folder)


def run(command: list[str | Path], folder: Path, status: int = 0) -> None:
    ran = subprocess.run(command, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True, check=False)
    if ran.returncode != status or "Traceback" in ran.stderr:
        sys.exit(f"{ran.stdout}{ran.stderr}\n{shlex.join(map(str, command))} ended with {ran.returncode}, not {status}")


if __name__ == "__main__":
    main()
