"""A study's scores so far, and the file that keeps them.

The file is one JSON object. In version 2 it has:

- `format`, `version`, and `jaxfdr`, the release that began it;
- `settings`: the `seed`, `fdr` and `precision`, which every run must share, and the `metrics` that
  all cells have. A run may add more;
- `models`: for each name, the size `n` of a sample and the `fingerprint` of it;
- `cells`, each with its `model`, `n` and `method`, the numbers of its `replicates`, and its
  `scores`. Those are, for each metric, a list with a row per replicate and a number per level. A
  number that is not finite is written as text. Among them are the counts of `tests listed` and
  `real effects`, which files from release 0.4.0 and before lack;
- `sha256`, of all the rest as `json.dumps` writes it with sorted keys.

Version 1 had no digest. Its `settings` also listed the `sizes`, `models`, `methods` and
`fingerprints`. A cell gave places in those lists, and its replicates ran on from 0.
"""

import hashlib
import json
import math
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jaxfdr
from jaxfdr._atomic import atomic
from jaxfdr.simulation.methods import ByMetric

_FORMAT, _VERSION = "jaxfdr study", 2
_WORK_PER_SAVE = 10  # so that saving takes a tenth of the time at most


class Cell(NamedTuple):
    model: str
    n: int
    method: str


class Replicates(NamedTuple):
    numbers: np.ndarray
    scores: ByMetric
    is_final: np.ndarray  # the others are not stored, and so run again next time

    def only(self, chosen: np.ndarray) -> "Replicates":
        scores = {name: column[chosen] for name, column in self.scores.items()}
        return Replicates(self.numbers[chosen], scores, self.is_final[chosen])


class Checkpoint:
    """Without a path, the scores are only held in memory. What a run does not ask for is kept."""

    def __init__(self, path: str | Path | None, settings: dict[str, Any]) -> None:
        self.path, self._settings = None if path is None else Path(path), settings
        self.release = jaxfdr.__version__
        self._models: dict[str, Any] = {}
        self._parts: dict[Cell, list[Replicates]] = defaultdict(list)
        self._unsaved: set[tuple[Cell, str]] = set()
        self._is_saved, self._next_save = True, 0.0
        if self.path and self.path.is_dir():
            raise self.refusal("it is a folder")
        if self.path and self.path.exists() and self.path.stat().st_size:
            self._load(self.path)
        elif self.path and not self.path.parent.is_dir():
            raise ValueError(f"cannot write the checkpoint {self.path}: its folder does not exist")

    @property
    def cells(self) -> list[Cell]:
        return [cell for cell, parts in self._parts.items() if parts]

    def admit(self, label: str, n: int, fingerprint: Callable[[int], list[float]]) -> None:
        """A model that is stored already must repeat its sample."""
        ours = fingerprint(n := self._models.get(label, {"n": n})["n"])
        theirs = self._models.setdefault(label, {"n": n, "fingerprint": ours})["fingerprint"]
        if len(theirs) != len(ours) or not np.allclose(theirs, ours, rtol=1e-5, atol=1e-7):
            raise self.refusal(f"model {label!r} is not the one of its models that was run")

    def to_do(self, cell: Cell, replicates: int) -> np.ndarray:
        return np.setdiff1d(np.arange(replicates), self[cell].numbers)

    def __getitem__(self, cell: Cell) -> Replicates:
        """In order. A replicate that lacks a metric has NaN for it."""
        if not (parts := self._parts[cell]):
            return Replicates(np.zeros(0, int), {}, np.zeros(0, bool))
        numbers, scores, is_final = zip(*parts, strict=True)
        joined = {
            name: np.concatenate(
                [part.get(name, np.full(part["failed"].shape, np.nan)) for part in scores],
                dtype=float,
            )
            for name in dict.fromkeys(name for part in scores for name in part)
        }
        whole = Replicates(np.concatenate(numbers), joined, np.concatenate(is_final))
        parts[:] = [whole.only(np.argsort(whole.numbers))]
        return parts[0]

    def fill_in(self, cell: Cell, name: str, column: np.ndarray, is_final: bool = True) -> None:
        """A score that the cell's replicates were stored without."""
        self[cell].scores[name], self._is_saved = column, False
        if not is_final:
            self._unsaved.add((cell, name))

    def add(self, cell: Cell, numbers: np.ndarray, scores: ByMetric, is_final: bool) -> None:
        self._parts[cell].append(Replicates(numbers, scores, np.full(len(numbers), is_final)))
        self._is_saved = False
        if time.monotonic() >= self._next_save:
            self.save()

    def save(self) -> None:
        if self.path is None or self._is_saved:
            return
        began = time.monotonic()
        cells: list[dict[str, Any]] = []
        for cell in self.cells:
            numbers, scores, _ = self[cell].only(self[cell].is_final)
            # A method that has only raised errors will be mended, and must then run again.
            if len(numbers) and len(scores) > 1:
                as_lists = {
                    name: [list(map(_as_json, row)) for row in x.tolist()]
                    for name, x in scores.items()
                    if (cell, name) not in self._unsaved
                }
                cells.append(cell._asdict() | {"replicates": numbers.tolist(), "scores": as_lists})
        models = {cell["model"]: self._models[cell["model"]] for cell in cells}
        content = {"format": _FORMAT, "version": _VERSION, "jaxfdr": self.release}
        metrics = [x for x in self._settings["metrics"] if all(x in c["scores"] for c in cells)]
        content |= {
            "settings": self._settings | {"metrics": metrics},
            "models": models,
            "cells": cells,
        }
        with atomic(self.path) as draft:
            draft.write_text(json.dumps(content | {"sha256": _digest(content)}))
        self._is_saved = True
        self._next_save = began + _WORK_PER_SAVE * (time.monotonic() - began)

    def refusal(self, reason: str) -> ValueError:
        return ValueError(f"cannot use the checkpoint {self.path}: {reason}. Name a new file")

    def _load(self, path: Path) -> None:
        try:
            stored = json.loads(path.read_bytes())
            _require(stored["format"] == _FORMAT)
            if not (is_newer := stored["version"] > _VERSION):
                if stored["version"] == 1:
                    stored = _from_version_1(stored)
                else:
                    _require(stored.pop("sha256") == _digest(stored))
                settings = {name: stored["settings"][name] for name in self._settings}
                self.release, self._models = stored["jaxfdr"], stored["models"]
                for cell in stored["cells"]:
                    self._read(cell, settings)
        except (ValueError, LookupError, TypeError, AttributeError):
            raise self.refusal("it is damaged, or is not a study's checkpoint") from None
        if is_newer:
            raise self.refusal(f"it has version {stored['version']}, which needs a later jaxfdr")
        for name, ours in self._settings.items():
            if not (
                set(settings[name]) <= set(ours) if name == "metrics" else settings[name] == ours
            ):
                raise self.refusal(f"it has {name} = {settings[name]}, and this study has {ours}")

    def _read(self, stored: dict[str, Any], settings: dict[str, Any]) -> None:
        cell, numbers = Cell(*map(stored.__getitem__, Cell._fields)), np.array(stored["replicates"])
        scores = {name: np.array(x, float) for name, x in stored["scores"].items()}
        _require({x.shape for x in scores.values()} == {(len(numbers), len(settings["fdr"]))})
        _require({"fdr", "power", "failed", *settings["metrics"]} <= scores.keys())
        _require(bool(np.isin(scores["failed"], (0, 1)).all()))
        _require(not any(np.any(np.abs(scores[name] - 0.5) > 0.5) for name in ("fdr", "power")))
        self._parts[cell] = [Replicates(numbers, scores, np.ones(len(numbers), bool))]


def _from_version_1(stored: dict[str, Any]) -> dict[str, Any]:
    settings = stored["settings"]
    models, methods = (dict(enumerate(settings[name])) for name in ("models", "methods"))
    _require(all(cell["n"] in settings["sizes"] for cell in stored["cells"]))
    cells = [
        cell
        | {"model": models[cell["model"]], "method": methods[cell["method"]]}
        | {"replicates": list(range(len(cell["scores"]["failed"])))}
        for cell in stored["cells"]
    ]
    fingerprints = {
        label: {"n": int(min(settings["sizes"], default=1)), "fingerprint": list(map(float, x))}
        for label, x in zip(settings["models"], settings["fingerprints"], strict=True)
    }
    return stored | {"models": fingerprints, "cells": cells}


def _require(is_sound: bool) -> None:
    if not is_sound:
        raise ValueError("damaged")


def _digest(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _as_json(number: float) -> float | str:
    return number if math.isfinite(number) else str(number)
