"""Answers as bytes, quickly and compactly: an .npz archive in which arrays that periods share are kept once."""

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from pscopf.results.answer import Answer
from pscopf.results.storage.parts import FORMAT, answer_from, facts_of, groups_of
from pscopf.study.schema import Study


def answer_to_bytes(answer: Answer) -> bytes:
    """One period's answer, all but its study."""
    return pack([answer])


def answer_from_bytes(content: bytes, study: Study) -> Answer:
    """Raises ValueError if the bytes are damaged, or of a newer format."""
    (answer,) = unpack(content, study)
    return answer


def pack(answers: Sequence[Answer]) -> bytes:
    shelf = _Shelf()
    layouts = [
        {
            "facts": facts_of(answer),
            "groups": {
                name: [{key: [dims, shelf.place(values)] for key, (dims, values) in arrays.items()}, attributes]
                for name, (arrays, attributes) in groups_of(answer).items()
            },
        }
        for answer in answers
    ]
    header = json.dumps({"format": FORMAT, "answers": layouts, "arrays": shelf.entries}, allow_nan=False)
    members: dict[str, Any] = {"header": header.encode(), "numbers": shelf.numbers}
    arrays: dict[str, Any] = {name: np.frombuffer(own, np.uint8) for name, own in members.items()}
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return file.getvalue()


def unpack(content: bytes, study: Study) -> list[Answer]:
    try:
        with np.load(io.BytesIO(content)) as archive:
            header, numbers = json.loads(archive["header"].tobytes()), archive["numbers"]
    except (OSError, EOFError, KeyError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"the packed answer cannot be read: {error}") from error
    if header["format"] > FORMAT:
        raise ValueError(f"the packed answer is in the newer format {header['format']}")
    arrays = [_array(entry, numbers) for entry in header["arrays"]]
    answers = []
    for layout in header["answers"]:
        groups = {
            name: ({key: (tuple(dims), arrays[at]) for key, (dims, at) in places.items()}, attributes)
            for name, (places, attributes) in layout["groups"].items()
        }
        answers.append(answer_from(study, layout["facts"], groups))
    return answers


class _Shelf:
    """Distinct arrays: their numbers end to end, and for each its shape with its type and place, or its text."""

    def __init__(self) -> None:
        self.entries: list[dict[str, Any]] = []
        self.numbers = bytearray()
        self._places: dict[Any, int] = {}

    def place(self, values: np.ndarray) -> int:
        text = tuple(map(str, values.ravel())) if values.dtype.kind in "OUT" else None
        content = values.tobytes() if text is None else b""
        key = (values.shape, values.dtype.str, text, hashlib.blake2b(content).digest())
        if key not in self._places:
            self._places[key] = len(self.entries)
            where = {"type": values.dtype.str, "start": len(self.numbers)} if text is None else {"text": text}
            self.entries.append({"shape": values.shape, **where})
            self.numbers += content + bytes(-len(content) % 8)  # which keeps the next one aligned
        return self._places[key]


def _array(entry: dict[str, Any], numbers: np.ndarray) -> np.ndarray:
    if "text" in entry:
        return np.array(entry["text"], dtype=object).reshape(entry["shape"])
    return np.frombuffer(numbers, entry["type"], int(np.prod(entry["shape"])), entry["start"]).reshape(entry["shape"])
