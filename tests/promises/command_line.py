"""Every command and argument that `--help` shows, and the changes to them that would break a script."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from harness import cli

ENTRY = re.compile(r"^(?: {2}| {6})(?=\S)", re.M)
OPTION = re.compile(r"(?:(-\w), )?(--[\w-]+)( <\S+>|\[=<\S+>\])?(\.\.\.)?")


def commands() -> dict[str, dict]:
    """By their words, which are none for the program itself."""
    found, level = {}, [""]
    with ThreadPoolExecutor(4) as pool:
        while level:
            pages = dict(zip(level, pool.map(help_of, level), strict=True))
            found |= {words: arguments(page) for words, page in pages.items()}
            level = [f"{words} {name}".strip() for words, page in pages.items() for name in subcommands(page)]
    return dict(sorted(found.items()))


def help_of(words: str) -> str:
    ran = cli(*words.split(), "--help")
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def entries(page: str) -> Iterator[tuple[str, str]]:
    """The text of each command or argument, after the heading that it stands under."""
    _, *sections = re.split(r"^([A-Z][\w ]*):$", page, flags=re.M)
    for heading, section in zip(sections[::2], sections[1::2], strict=True):
        yield from ((heading, entry) for entry in ENTRY.split(section)[1:])


def subcommands(page: str) -> list[str]:
    return [
        entry.split()[0] for heading, entry in entries(page) if heading == "Commands" and entry.split()[0] != "help"
    ]


def arguments(page: str) -> dict:
    usage = re.search(r"^Usage: (.+)$", page, re.M)[1].split()
    positional, options = [], {}
    for heading, entry in entries(page):
        if heading == "Commands":
            continue
        if option := OPTION.match(entry):
            short, flag, value, dots = option.groups()
            options[flag] = present(
                takes="nothing" if not value else "a value" if value.startswith(" ") else "an optional value",
                short=short,
                # Whatever is no part of a request is a setting, which has a variable and a key in the file.
                env=heading != "Request" and flag not in ("--help", "--version") and variable(flag),
                required=flag in usage,
                many=bool(dots),
                **choices(entry),
            )
        else:
            shape = entry.split()[0]
            name, is_required = re.search(r"[\w-]+", shape)[0], shape.startswith("<")
            positional.append(present(name=name, required=is_required, many=shape.endswith("..."), **choices(entry)))
    return {"positional": positional, "options": options}


def present(**facts: object) -> dict:
    return {name: fact for name, fact in facts.items() if fact}


def variable(flag: str) -> str:
    return "GRANTBOOK_" + flag.removeprefix("--").replace("-", "_").upper()


def choices(entry: str) -> dict:
    """A default with a space in it is prose, which may be reworded."""
    default = re.search(r"\[default: (\S+)\]", entry)
    listed = re.search(r"\[possible values: (.+?)\]", entry)
    values = listed[1].split(", ") if listed else re.findall(r"^ +- ([\w-]+)(?::|$)", entry, re.M)
    return {"default": default and default[1], "values": values}


def cli_changes(recorded: dict[str, dict], today: dict[str, dict]) -> list[str]:
    return [change for words, old in recorded.items() for change in command_changes(words, old, today.get(words))]


def command_changes(words: str, old: dict, new: dict | None) -> Iterator[str]:
    if new is None:
        yield f"{words} is gone"
        return
    before, after = (
        {f"argument {number}": one for number, one in enumerate(side["positional"], 1)} | side["options"]
        for side in (old, new)
    )
    for name, now in after.items():
        if now.get("required") and not before.get(name, {}).get("required"):
            yield f"{words} {name} is now required"
    for name, then in before.items():
        if (now := after.get(name)) is None:
            yield f"{words} {name} is gone"
            continue
        for fact in ("name", "takes", "short", "env", "many", "default"):
            if fact in then and then[fact] != now.get(fact):
                yield f"{words} {name}: `{fact}` was {then[fact]} and is {now.get(fact)}"
        if "values" in now:
            lost = [value for value in then.get("values", ["any other value"]) if value not in now["values"]]
            yield from (f"{words} {name} no longer takes {value}" for value in lost)
