"""A study's scores so far, and the file that keeps them.

Version 1 is one JSON object with `format`, `version`, `jaxfdr` (the release that began it),
`settings` and `cells`. A cell has its `model` and `method`, by their places in the settings, its
`n`, and its `scores`: for each metric, a list with a row per replicate and a number per level.
A number that is not finite is written as text.
"""

import json
import math
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

import jaxfdr
from jaxfdr._atomic import atomic
from jaxfdr.simulation.methods import Scores

Cell = tuple[int, int, int]  # the model's place, n, and the method's place
_FORMAT, _VERSION = "jaxfdr study", 1
_WORK_PER_SAVE = 10  # so that saving takes a tenth of the time at most


class Checkpoint:
    """Without a path, the scores are only held in memory."""

    def __init__(self, path: str | Path | None, settings: dict[str, Any]) -> None:
        self.path, self._settings = None if path is None else Path(path), settings
        self.release = jaxfdr.__version__
        self._parts: dict[Cell, list[Scores]] = defaultdict(list)
        self._is_saved, self._next_save = True, 0.0
        if self.path and self.path.exists() and self.path.stat().st_size:
            self._load(self.path)
        elif self.path and not self.path.parent.is_dir():
            raise ValueError(f"cannot write the checkpoint {self.path}: its folder does not exist")

    def done(self, cell: Cell) -> int:
        return sum(len(part["failed"]) for part in self._parts[cell])

    def scores(self, cell: Cell) -> Scores:
        """A replicate that lacks a metric has NaN for it."""
        parts = self._parts[cell]
        joined = {
            name: np.concatenate(
                [part.get(name, np.full(part["failed"].shape, np.nan)) for part in parts],
                dtype=float,
            )
            for name in dict.fromkeys(name for part in parts for name in part)
        }
        self._parts[cell] = [joined] if joined else []
        return joined

    def add(self, cell: Cell, scores: Scores) -> None:
        self._parts[cell].append(scores)
        self._is_saved = False
        if time.monotonic() >= self._next_save:
            self.save()

    def save(self) -> None:
        if self.path is None or self._is_saved:
            return
        began, cells = time.monotonic(), []
        for model, n, method in list(self._parts):
            scores = self.scores((model, n, method))
            # A method that has only raised errors will be mended, and must then run again.
            if len(scores) > 1:
                as_lists = {
                    name: [list(map(_as_json, row)) for row in x.tolist()]
                    for name, x in scores.items()
                }
                cells.append({"model": model, "n": n, "method": method, "scores": as_lists})
        head = {"format": _FORMAT, "version": _VERSION, "jaxfdr": self.release}
        with atomic(self.path) as draft:
            draft.write_text(json.dumps(head | {"settings": self._settings, "cells": cells}))
        self._is_saved = True
        self._next_save = began + _WORK_PER_SAVE * (time.monotonic() - began)

    def refusal(self, reason: str) -> ValueError:
        return ValueError(f"cannot use the checkpoint {self.path}: {reason}. Name a new file")

    def _load(self, path: Path) -> None:
        try:
            stored = json.loads(path.read_bytes())
            is_newer = stored["version"] > _VERSION
            if stored["format"] != _FORMAT:
                raise KeyError("format")
            if not is_newer:
                self.release, settings = (
                    stored["jaxfdr"],
                    {name: stored["settings"][name] for name in self._settings},
                )
                for cell in stored["cells"]:
                    scores = {name: np.array(x, float) for name, x in cell["scores"].items()}
                    if {x.shape for x in scores.values()} != {scores["failed"].shape}:
                        raise KeyError("scores")
                    self._parts[cell["model"], cell["n"], cell["method"]] = [scores]
        except (ValueError, KeyError, TypeError, AttributeError):
            raise self.refusal("it is damaged, or is not a study's checkpoint") from None
        if is_newer:
            raise self.refusal(f"it has version {stored['version']}, which needs a later jaxfdr")
        self._check(settings)

    def _check(self, stored: dict[str, Any]) -> None:
        for name, ours in self._settings.items():
            if name != "fingerprints" and stored[name] != ours:
                raise self.refusal(f"it has {name} = {stored[name]}, and this study has {ours}")
        both = stored["fingerprints"], self._settings["fingerprints"]
        for label, theirs, ours in zip(stored["models"], *both, strict=True):
            if len(theirs) != len(ours) or not np.allclose(theirs, ours, rtol=1e-5, atol=1e-7):
                raise self.refusal(f"model {label!r} is not the one of its models that was run")


def _as_json(number: float) -> float | str:
    return number if math.isfinite(number) else str(number)
