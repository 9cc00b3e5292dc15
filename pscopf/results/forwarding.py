"""What a stored result or a report leaves out, since users forward them: folders, and licence credentials."""

import os
import re
from dataclasses import replace
from typing import Any

from pscopf.results.answer import Answer
from pscopf.study.schema import input_paths, with_files

_CREDENTIAL = re.compile("secret|password|token|access_?id|key|licen[cs]e", re.IGNORECASE)


def forwardable(answer: Answer) -> Answer:
    """The answer with each input path cut to its file name, wherever it appears."""
    study = answer.study
    paths = sorted(input_paths(study), key=len, reverse=True)

    def without_folders(text: Any) -> Any:
        if isinstance(text, str):
            for path in paths:
                text = text.replace(path, _file_name(path))
        return text

    study = with_files(study, without_folders)
    # JSON names a network object by its package. The assembled network is kept in full anyway.
    case = study.network.model_dump(mode="json")["case"]
    options = {key: _option(key, value) for key, value in study.solver.options.items()}
    tables: dict[str, Any] = {
        "network": study.network.model_copy(update={"case": case}),
        "solver": study.solver.model_copy(update={"options": options}),
    }
    study = study.model_copy(update=tables)

    def cut(period: Answer) -> Answer:
        if (source := period.wind_source) is not None:
            source = source.assign_attrs({key: without_folders(value) for key, value in source.attrs.items()})
        return replace(
            period,
            study=study,
            network=replace(period.network, name=without_folders(period.network.name)),
            notes=tuple(replace(note, message=without_folders(note.message)) for note in period.notes),
            wind_source=source,
            periods=tuple(map(cut, period.periods)),
        )

    return cut(answer)


def _option(key: str, value: Any) -> Any:
    if _CREDENTIAL.search(key):
        return "<withheld>"
    return _file_name(value) if isinstance(value, str) and os.path.isabs(value) else value


def _file_name(path: str) -> str:
    return os.path.basename(os.path.normpath(path)) or path
