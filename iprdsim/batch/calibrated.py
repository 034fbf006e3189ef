"""The `calibrated` tables of a config: writing them, and noticing that they are out of date."""

import math
import os
import re
from pathlib import Path
from typing import Any

from iprdsim.config.overrides import Tree, flatten, with_value
from iprdsim.config.problems import KEY_PATTERN, Key, split_key
from iprdsim.config.study import Point, Study, located
from iprdsim.model.advice import remarks
from iprdsim.model.calibration import result_dimension
from iprdsim.model.system import Model, build_model


def model_of(study: Study, point: Point) -> Model:
    with located(study.source, point.parameters):
        return build_model(point.config)


def _table(model: Model, name: str) -> dict[str, Any]:
    config = model.config
    table: dict[str, Any] = {}
    for key, value in model.calibrated[name].shown(config, name).items():
        unit = config.units.label(result_dimension(config.reactions[name].equation, key))
        table[key] = f"{value!r} {unit}" if unit else value
    return table


def calibration_json(model: Model) -> dict[str, Any]:
    """Every reaction has the five main constants, with null for those that a one-way reaction lacks."""
    config, reactions = model.config, {}
    labels: dict[str, str] = {}
    for name, result in model.calibrated.items():
        shown, equation = result.shown(config, name), config.reactions[name].equation
        reactions[name] = dict.fromkeys(("K_d", "k_on", "k_off", "lambda_on", "lambda_off")) | shown
        labels |= {
            f"reactions.{name}.{key}": unit for key in shown if (unit := result_dimension(equation, key).unit)
        }
    found = {"reactions": reactions, "remarks": [remark._asdict() for remark in remarks(model)]}
    return found | ({"units": labels} if config.units.physical else {})


def with_calibration(tree: Tree, model: Model) -> Tree:
    for name in model.calibrated:
        tree = with_value(tree, ("reactions", name, "calibrated"), _table(model, name))
    return tree


def outdated(model: Model) -> list[str]:
    """The reactions whose stored table is not what calibration gives now. The table is only a record."""

    def number(value: Any) -> float:
        try:
            return float(str(value).split()[0])
        except (ValueError, IndexError):
            return math.nan

    def agrees(stored: dict[str, Any], fresh: dict[str, Any]) -> bool:
        return all(
            math.isclose(number(value), number(fresh.get(key)), rel_tol=1e-7) for key, value in stored.items()
        )

    reactions = model.config.reactions.items()
    return [name for name, r in reactions if r.calibrated and not agrees(r.calibrated, _table(model, name))]


def relocated(study: Study, tree: Tree, folder: Path) -> Tree:
    """`tree` with its relative file names made right for a config saved in `folder`."""

    def moved(key: Key, value: Any) -> Any:
        if key[0] == "sweep":
            keys = [split_key(text) for text in re.findall(KEY_PATTERN, key[1])]
            if len(keys) == 1:
                return [moved(keys[0], entry) for entry in value]
            return [list(map(moved, keys, row)) for row in value]
        named = key[-1] in ("file", "start", "start_from") and isinstance(value, str)
        if named and not os.path.isabs(value) and value not in tree.get("fields", {}):
            return os.path.relpath(study.folder / value, folder)
        return value

    for key, value in flatten(tree).items():
        tree = with_value(tree, key, moved(key, value))
    return tree
