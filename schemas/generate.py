"""Write the JSON Schemas of the messages and the config: ``python -m schemas.generate``."""

import ast
import inspect
import json
from itertools import pairwise
from pathlib import Path

from pydantic.json_schema import GenerateJsonSchema

from starwatch.config import Config
from starwatch.messages import TOPICS
from starwatch_drivers.common.config_table import Settings

FOLDER = Path(__file__).parent


def docstrings_of_keys(table):
    """The text under each field of a table of the config, or of those that it extends."""
    found = {}
    for base in reversed([base for base in table.__mro__ if issubclass(base, Settings)]):
        for pair in pairwise(ast.parse(inspect.getsource(base)).body[0].body):
            match pair:
                case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    found[table.model_fields[name].alias or name] = inspect.cleandoc(text)
    return found


class Generator(GenerateJsonSchema):
    """Names the dialect, and leaves out the titles that only repeat a key."""

    def generate(self, schema, mode="validation"):
        return {"$schema": self.schema_dialect, **super().generate(schema, mode)}

    def field_title_should_be_set(self, schema):
        return False

    def model_schema(self, schema):
        usual = super().model_schema(schema)
        for key, text in docstrings_of_keys(schema["cls"]).items():
            usual["properties"][key]["description"] = text
        return usual

    def tagged_union_schema(self, schema):
        return super().tagged_union_schema(schema) | {"required": [schema["discriminator"]]}

    def function_before_schema(self, schema):
        """A validator that runs first admits a second spelling, which pydantic cannot see."""
        usual = super().function_before_schema(schema)
        others = {
            "_number_as_text": {"type": "integer"},
            "_as_list": usual.get("items"),
            "_from_hex": {"type": "array", "items": {"type": "integer", "minimum": 0, "maximum": 255}},
        }
        name = schema["function"]["function"].__name__
        return usual if name == "_are_uuids" else {"anyOf": [usual, others[name]]}


def schemas():
    """Each file's name and its schema."""
    return {
        f"{model.__name__.lower()}.schema.json": model.model_json_schema(schema_generator=Generator)
        for model in (*TOPICS.values(), Config)
    }


if __name__ == "__main__":
    for name, schema in schemas().items():
        (FOLDER / name).write_text(json.dumps(schema, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
