"""A JSON Schema of configs, with which an editor completes keys and marks wrong ones.

It accepts every config that hdmc does. It cannot see into expressions, so hdmc may still refuse one that it accepts.
"""

from typing import Any, get_args

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from hdmc.config.dgp import DGPS
from hdmc.config.meanings import meaning
from hdmc.config.methods import Purpose
from hdmc.config.schema import Config
from hdmc.estimators.base import ESTIMATORS, Intervals
from hdmc.model.description import Sampling

Schema = dict[str, Any]


class _AsWritten(GenerateJsonSchema):
    """Many keys take a shorter spelling, such as one value for a list, which a function turns into the usual one."""

    def function_before_schema(self, schema: Any) -> Schema:
        usual, name = self.generate_inner(schema["schema"]), schema["function"]["function"].__name__
        if name == "_not_boolean":
            return usual
        if name == "_as_text":
            return {"anyOf": [usual, {"type": "number"}]}
        if name == "_as_list":
            return {"anyOf": [usual, {"not": {"type": "array"}}]}
        is_mapping = "$ref" in usual or usual.get("type") == "object"
        return {"anyOf": [usual, {"not": {"type": "object"}} if is_mapping and name != "_dotted" else {}]}

    def model_schema(self, schema: Any) -> Schema:
        found = super().model_schema(schema)
        for key, each in found.get("properties", {}).items():
            if text := meaning(schema["cls"], key):
                each["description"] = text
        return found

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def field_is_required(self, field: Any, total: bool) -> bool:
        """A panel, or the DGP's defaults, may supply any key."""
        return False


def _when(key: str, value: str, then: Schema) -> Schema:
    return {"if": {"type": "object", "properties": {key: {"const": value}}, "required": [key]}, "then": then}


def config_schema() -> Schema:
    """With the DGPs and the estimators that are registered."""
    classes: list[type[BaseModel]] = [Config, Intervals, Purpose, *DGPS.values(), *ESTIMATORS.values()]
    references, found = models_json_schema([(each, "validation") for each in classes], schema_generator=_AsWritten)

    def own(cls: type[BaseModel]) -> Schema:
        return found["$defs"][references[cls, "validation"]["$ref"].rpartition("/")[2]]

    def with_keys(cls: type[BaseModel], more: Schema) -> Schema:
        return own(cls) | {"properties": more | own(cls).get("properties", {})}

    shared = {"name": {"enum": list(ESTIMATORS)}} | own(Intervals)["properties"] | own(Purpose)["properties"]
    options = [_when("name", name, with_keys(cls, shared)) for name, cls in ESTIMATORS.items()]
    entry = {
        "anyOf": [shared["name"], {"type": "object", "properties": shared, "required": ["name"], "allOf": options}]
    }
    sampling, designs = {"sampling": {"enum": list(get_args(Sampling))}}, []
    for name, cls in DGPS.items():
        designs.append(
            _when("dgp", name, {"properties": {"design": with_keys(cls, sampling) | {"type": ["object", "null"]}}})
        )
    keys = {"dgp": {"enum": list(DGPS)}, "estimators": {"anyOf": [{"type": "array", "items": entry}, entry]}}
    top = own(Config) | {"properties": own(Config)["properties"] | keys, "required": ["dgp"], "allOf": designs}
    return {"$schema": _AsWritten.schema_dialect, **top, "title": "An hdmc config", "$defs": found["$defs"]}
