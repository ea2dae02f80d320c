"""The OpenAPI description of the API's endpoints."""

import re
from typing import Any

import msgspec

from fleetform_server._web.api import ENDPOINTS, PREFIX, Problem


def openapi() -> dict[str, Any]:
    kinds = list(dict.fromkeys([Problem, *(kind for each in ENDPOINTS for kind in (each.takes, each.gives))]))
    references, schemas = msgspec.json.schema_components(kinds, ref_template="#/components/schemas/{name}")
    content = {
        kind: {"application/json": {"schema": reference}} for kind, reference in zip(kinds, references, strict=True)
    }
    paths = {}
    for each in ENDPOINTS:
        parameters = [
            {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
            for name in re.findall(r"{(\w+)}", each.path)
        ]
        operation: dict[str, Any] = {
            "summary": each.summary,
            "parameters": parameters,
            "responses": {
                "200": {"description": "Done", "content": content[each.gives]},
                "default": {"description": "The cause and the remedy", "content": content[Problem]},
            },
        }
        if each.method == "GET":
            parameters += [
                {"name": name, "in": "query", "schema": schema}
                for name, schema in schemas[each.takes.__name__]["properties"].items()
            ]
        else:
            operation |= {"requestBody": {"content": content[each.takes]}, "security": [{"token": []}]}
        paths[PREFIX + each.path] = {each.method.lower(): operation}
    components = {"schemas": schemas, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}}
    return {
        "openapi": "3.1.0",
        "info": {"title": "fleetform", "version": "1"},
        "paths": paths,
        "components": components,
    }
