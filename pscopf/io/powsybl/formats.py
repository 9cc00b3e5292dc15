"""Telling pypowsybl's files from the others, without loading anything heavy."""

from pathlib import Path

SUFFIXES = (".xiidm", ".iidm", ".jiidm", ".biidm", ".uct", ".ucte", ".xml", ".zip")


def is_powsybl(path: Path) -> bool:
    if path.is_dir():
        return not (path / "buses.csv").exists() and bool(cgmes_files(path))
    return path.name.lower().removesuffix(".gz").removesuffix(".bz2").endswith(SUFFIXES)


def cgmes_files(folder: Path) -> list[Path]:
    return sorted(file for file in folder.glob("[!.]*") if file.suffix.lower() in (".xml", ".zip") and file.is_file())
