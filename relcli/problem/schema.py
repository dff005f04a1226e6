"""The JSON Schema of a problem file, from the declarations that the reader uses.

It describes the standard spellings. The reader accepts more, and checks what a schema cannot.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from relcli.distributions import FAMILIES
from relcli.problem import keys
from relcli.problem.read import WAYS_TO_STATE_G
from relcli.problem.sections.tabulated import KINDS, SCALES
from relcli.problem.sections.variables import DATA_KEYS, LABELS, MODIFIER_KEYS, allowed_keys

Schema = dict[str, Any]

_VALUE: Schema = {"type": ["number", "string"]}
_VECTOR: Schema = {"type": ["number", "string", "array"]}
_TEXT: Schema = {"type": "string"}
_VARIABLE_KEYS = {key.name: key for key in (*keys.VARIABLE, *keys.PARAMETERS, keys.WEIGHT)}


def problem_schema() -> Schema:
    output = {"anyOf": [_mapping(keys.OUTPUT, {"size": _VALUE}, default=_TEXT), {"type": "null"}]}
    between = _list(_VALUE) | {"minItems": 2, "maxItems": 2}
    definition = _mapping(keys.DEFINITION, {"between": between, "holds_in": _by_name(_TEXT)})
    table = _mapping(keys.TABLE, {"outside": {"enum": list(keys.OUTSIDE)}, "units": _by_name(_TEXT)}, default=_VECTOR)
    observation = _mapping(keys.OBSERVATION, default=_VECTOR)
    observation["properties"]["values"] = observation["properties"]["value"]
    model = {
        "command": _list(_VALUE),
        "python": _TEXT,
        "outputs": {"anyOf": [_list(_TEXT), _by_name(output)]},
        "templates": _by_name(_TEXT),
        "files": _list(_TEXT),
        "vectorized": {"type": "boolean"},
    }
    pair = {"type": "array", "items": [_TEXT, _TEXT, _VALUE], "minItems": 3, "maxItems": 3}
    matrix = _whole(keys.MATRIX, {"order": _list(_TEXT), "matrix": _list(_list(_VALUE))})
    constant = _variable_with(["value", *LABELS])
    shapes = {
        "format": {"const": keys.FORMAT_VERSION},
        "variables": _by_name({"anyOf": [_VECTOR, _variable(*keys.LAYOUT)]}),
        "constants": _by_name({"anyOf": [_VECTOR, constant]}),
        "define": _by_name({"anyOf": [_VALUE, definition]}),
        "tables": _by_name(table),
        "time": _mapping(keys.TIME) | {"required": ["end"]},
        "observations": _list(observation),
        "units": {"enum": ["convert", "labels"]},
        "correlations": {"anyOf": [_list(pair), matrix]},
        "correlation_type": {"enum": [key.name for key in keys.CORRELATION_TYPES]},
        "copulas": _list(_copula()),
        "limit_states": _by_name(_VALUE),
        "system": {"anyOf": [{"enum": ["series", "parallel"]}, _TEXT]},
        "sigma_bounds": _whole(keys.SIGMA_BOUNDS),
        "model": _mapping(keys.MODEL, model) | {"required": ["outputs"]},
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A relcli problem",
        **_mapping(keys.PROBLEM, shapes),
        "definitions": {"part": _variable("weight") | {"required": ["distribution", "weight"]}},
        "required": ["variables"],
        "oneOf": [{"required": list(way)} for way in WAYS_TO_STATE_G],
    }


def _copula() -> Schema:
    shapes: dict[str, Schema] = {
        "variables": _list(_TEXT) | {"minItems": 1},
        "family": {"enum": [key.name for key in keys.COPULA_FAMILIES]},
    }
    strength = [{"required": ["tau"]}, {"required": ["theta"]}]
    return _mapping(keys.COPULA, shapes) | {"required": ["variables", "family"], "oneOf": strength}


def _variable(*more: str) -> Schema:
    names = [*(family.name for family in FAMILIES), "gumbel_max", "tabulated"]
    cases: list[tuple[Schema, list[str]]] = [
        ({"enum": [family.name, *family.synonyms]}, allowed_keys(family)) for family in FAMILIES
    ]
    cases += [({"const": "constant"}, ["value"]), ({"pattern": r"^scipy\."}, ["args", *MODIFIER_KEYS])]
    family = {"anyOf": [{"enum": [*names, "constant"]}, {"type": "string", "pattern": r"^scipy\.\w+$"}]}
    return {
        "type": "object",
        "properties": {"distribution": {"description": _VARIABLE_KEYS["distribution"].meaning, **family}},
        "required": ["distribution"],
        "allOf": [
            {
                "if": {"properties": {"distribution": test}, "required": ["distribution"]},
                "then": _variable_with([*allowed, *LABELS, *more, *(() if "weight" in more else DATA_KEYS)]),
            }
            for test, allowed in cases
        ]
        + [_tabulated([*MODIFIER_KEYS, *LABELS, *more])],
    }


def _tabulated(others: Iterable[str]) -> Schema:
    shapes = {"interpolation": {"enum": list(SCALES)}, "file": _TEXT}
    own = _mapping(keys.TABULATED, shapes, default={"anyOf": [_list(_VALUE), _VALUE]})
    own["properties"] |= _variable_with(others)["properties"]
    return {
        "if": {"properties": {"distribution": {"const": "tabulated"}}, "required": ["distribution"]},
        "then": own | {"required": ["values"], "oneOf": [{"required": [kind]} for kind in KINDS]},
    }


def _variable_with(names: Iterable[str]) -> Schema:
    models = {"enum": [key.name for key in keys.AUTOCORRELATIONS]}
    shapes = {
        "fractile": _whole(keys.FRACTILE, {"value": _VECTOR}),
        "args": _by_name(_VECTOR),
        "data": {"anyOf": [_list(_VALUE), _mapping(keys.DATA, dict.fromkeys(("values", "missing", "time"), _VECTOR))]},
        "uncertainty": {"type": "boolean"},
        "autocorrelation": _whole(keys.AUTOCORRELATION, {"model": models, "scale_of_fluctuation": _VECTOR}),
        **dict.fromkeys((*LABELS, "size", "correlation", "renewed"), _VALUE),
        "parts": _list({"$ref": "#/definitions/part"}),
        **dict.fromkeys(("values", "probabilities"), _list(_VALUE)),
        "truncate": {"type": "array", "items": {"type": ["number", "string", "null"]}, "minItems": 2, "maxItems": 2},
    }
    return _mapping([_VARIABLE_KEYS[name] for name in names], shapes, default=_VECTOR)


def _mapping(
    declared: Iterable[keys.Key], shapes: Mapping[str, Schema] | None = None, default: Schema = _VALUE
) -> Schema:
    properties = {key.name: {"description": key.meaning, **(shapes or {}).get(key.name, default)} for key in declared}
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _whole(declared: tuple[keys.Key, ...], shapes: Mapping[str, Schema] | None = None) -> Schema:
    return _mapping(declared, shapes) | {"required": [key.name for key in declared]}


def _list(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _by_name(item: Schema) -> Schema:
    return {"type": ["object", "null"], "additionalProperties": item}
