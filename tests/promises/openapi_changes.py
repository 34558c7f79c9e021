"""The changes to an OpenAPI document that would break a client of the earlier one."""

from collections.abc import Iterator

INPUT, OUTPUT = "input", "output"
LOWER_BOUNDS, UPPER_BOUNDS = ("minimum", "minLength", "minItems"), ("maximum", "maxLength", "maxItems")


def openapi_changes(recorded: dict, today: dict) -> list[str]:
    return sorted(set(Comparison(recorded, today).documents()))


class Comparison:
    """An input must still take all that it took. An output must still give all that it gave, in the same types.

    An output may gain fields, values of an enumeration, and cases of a union such as the events.
    """

    def __init__(self, recorded: dict, today: dict):
        self.recorded, self.today = recorded, today
        self.compared: dict[tuple[str, str, str], list[str]] = {}

    def documents(self) -> Iterator[str]:
        for path, methods in self.recorded["paths"].items():
            for method, old in methods.items():
                place, new = f"{method.upper()} {path}", self.today["paths"].get(path, {}).get(method)
                yield from self.operations(old, new, place) if new else [f"{place} is gone"]
        # The payloads of the topics belong to no route.
        reached = {reference for reference, _, _ in self.compared}
        for name, schema in self.recorded["components"]["schemas"].items():
            reference = {"$ref": f"#/components/schemas/{name}"}
            if name not in self.today["components"]["schemas"]:
                yield f"{name} is gone"
            elif reference["$ref"] not in reached:
                side = INPUT if schema.get("additionalProperties") is False else OUTPUT
                yield from self.schemas(reference, reference, side, name)

    def operations(self, old: dict, new: dict, place: str) -> Iterator[str]:
        if old["operationId"] != new["operationId"]:
            yield f"{place} has another operationId"
        if new.get("security", self.today["security"]) not in ([], old.get("security", self.recorded["security"])):
            yield f"{place} needs other credentials"
        if set(old.get("x-rights", [])) - set(new.get("x-rights", [])):
            yield f"{place} needs other rights"

        before, after = ({(one["in"], one["name"]): one for one in side.get("parameters", [])} for side in (old, new))
        for (where, name), parameter in before.items():
            if (where, name) in after:
                yield from self.schemas(parameter["schema"], after[where, name]["schema"], INPUT, f"{place} {name}")
            else:
                yield f"{place} {name} is gone"
        for (where, name), parameter in after.items():
            if parameter.get("required") and not before.get((where, name), {}).get("required"):
                yield f"{place} {name} is now required"

        old_body, new_body = old.get("requestBody", {}), new.get("requestBody", {})
        if new_body.get("required") and not old_body.get("required"):
            yield f"{place} body is now required"
        yield from self.parts(old_body.get("content", {}), new_body.get("content", {}), INPUT, f"{place} body")
        for status, response in old["responses"].items():
            if status not in new["responses"]:
                yield f"{place} {status} is gone"
                continue
            for part in ("content", "headers"):
                now = new["responses"][status].get(part, {})
                yield from self.parts(response.get(part, {}), now, OUTPUT, f"{place} {status}")

    def parts(self, old: dict, new: dict, side: str, place: str) -> Iterator[str]:
        """Media types or headers."""
        for name, part in old.items():
            if name in new:
                yield from self.schemas(part["schema"], new[name]["schema"], side, place)
            else:
                yield f"{place} {name} is gone"

    def schemas(self, old: dict, new: dict, side: str, place: str) -> Iterator[str]:
        if side == INPUT and "default" in old and old["default"] != new.get("default"):
            yield f"{place} has another default"
        if "$ref" not in old or "$ref" not in new:
            yield from self.contents(resolved(self.recorded, old), resolved(self.today, new), side, place)
            return
        pair = (old["$ref"], new["$ref"], side)
        if pair not in self.compared:
            # It is entered first, because a schema can hold itself.
            self.compared[pair] = []
            contents = resolved(self.recorded, old), resolved(self.today, new)
            self.compared[pair] = list(self.contents(*contents, side, old["$ref"].rsplit("/")[-1]))
        yield from self.compared[pair]

    def contents(self, old: dict, new: dict, side: str, place: str) -> Iterator[str]:
        before, after = types(self.recorded, old), types(self.today, new)
        narrow, wide = (before, after) if side == INPUT else (after, before)
        if "any" not in wide and narrow - wide - ({"integer"} if "number" in wide else set()):
            yield f"{place} was {' or '.join(sorted(before))} and is {' or '.join(sorted(after))}"
        elif "anyOf" in old or "anyOf" in new:
            yield from self.unions(old.get("anyOf", [old]), new.get("anyOf", [new]), side, place)
        else:
            yield from values(old, new, side, place)
            yield from self.members(old, new, side, place)

    def unions(self, old: list[dict], new: list[dict], side: str, place: str) -> Iterator[str]:
        for case in old:
            if side == OUTPUT and case.get("type") == "null":
                continue
            heirs = [other for other in new if other.get("$ref") == case.get("$ref")]
            attempts = [list(self.schemas(case, heir, side, place)) for heir in heirs]
            yield from min(attempts, key=len, default=[f"{place} has lost the case {case.get('$ref') or case}"])

    def members(self, old: dict, new: dict, side: str, place: str) -> Iterator[str]:
        for name, schema in old.get("properties", {}).items():
            if name in new.get("properties", {}):
                yield from self.schemas(schema, new["properties"][name], side, f"{place}.{name}")
            else:
                yield f"{place}.{name} is gone"
        before, after = set(old.get("required", [])), set(new.get("required", []))
        if side == INPUT:
            yield from (f"{place}.{name} is now required" for name in after - before)
            if new.get("additionalProperties") is False and old.get("additionalProperties") is not False:
                yield f"{place} now refuses other fields"
        else:
            yield from (f"{place}.{name} may now be absent" for name in before - after)
        for inner in ("items", "additionalProperties"):
            if isinstance(old.get(inner), dict):
                now = new.get(inner)
                yield from self.schemas(old[inner], now if isinstance(now, dict) else {}, side, f"{place}[]")


def values(old: dict, new: dict, side: str, place: str) -> Iterator[str]:
    if old.get("format") != new.get("format"):
        yield f"{place} has another format"
    if "enum" in new:
        yield from (f"{place} has lost the value {value}" for value in old.get("enum", []) if value not in new["enum"])
    if side == INPUT:
        narrowed = [limit for limit in ("enum", "pattern", *LOWER_BOUNDS, *UPPER_BOUNDS) if limit in new.keys() - old]
        narrowed += [limit for limit in LOWER_BOUNDS if limit in old and new.get(limit, old[limit]) > old[limit]]
        narrowed += [limit for limit in UPPER_BOUNDS if limit in old and new.get(limit, old[limit]) < old[limit]]
        yield from (f"{place} has a tighter {limit}" for limit in narrowed)


def resolved(document: dict, schema: dict) -> dict:
    if "$ref" not in schema:
        return schema
    return resolved(document, document["components"]["schemas"][schema["$ref"].rsplit("/")[-1]])


def types(document: dict, schema: dict) -> set[str]:
    schema = resolved(document, schema)
    if "anyOf" in schema:
        return set().union(*(types(document, case) for case in schema["anyOf"]))
    named = schema.get("type", "any")
    return {named} if isinstance(named, str) else set(named)
