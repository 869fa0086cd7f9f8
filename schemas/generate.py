"""Write the JSON Schemas of the messages and the config: ``python -m schemas.generate``."""

import json
from pathlib import Path

from pydantic.json_schema import GenerateJsonSchema

from starwatch.config import Config
from starwatch.messages import TOPICS

FOLDER = Path(__file__).parent


class Generator(GenerateJsonSchema):
    """Names the dialect, and leaves out the titles that only repeat a key."""

    def generate(self, schema, mode="validation"):
        return {"$schema": self.schema_dialect, **super().generate(schema, mode)}

    def field_title_should_be_set(self, schema):
        return False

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
