"""Prints the JSON Schema of the messages. `make schema` stores it in docs/."""

import json

import msgspec

from rxpipe.blocks.messages import SCHEMA, AnyMessage


def message_schema() -> dict[str, object]:
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"A message of rxpipe, schema {SCHEMA}",
        **msgspec.json.schema(AnyMessage),
    }


if __name__ == "__main__":
    print(json.dumps(message_schema(), indent=1))
