"""What the installed rtclassify offers its users, as one fact a line.

A line that starts with "needs" is something that a caller must give. Later releases may need less, and must
offer all the rest.
"""

import enum
import inspect
import json
import re
import subprocess
import sys
import urllib.request
from pathlib import Path

import msgpack
import msgspec
import numpy as np
import typer

import rtclassify
from benchmarks.station_rig import ANY_PORT, MODEL, NOON, Command, connected, packets, wait_until, wander
from rtclassify.cli.main import build_app
from rtclassify.decisions import Dive, Estimate
from rtclassify.model.recipe import Recipe
from rtclassify.recipes import built_in
from rtclassify.station.config import Config

EXAMPLES = Path(__file__).parents[2] / "replay_data"
NAMED_BY_USERS = ("probs", "coarse_probs", "counters", "models", "recall", "channels", "labels", "read_as")
ROUTES = ("station", "tags", "tag?tag=whale", "history?tag=whale", "alerts")


def commands(app=None):
    for name, command in typer.main.get_command(app or build_app([])).commands.items():
        yield f"command {name}"
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            flags = [f"argument {arguments.index(each)}"] if each in arguments else each.opts
            yield from (f"command {name}: {flag}" for flag in flags)
            if isinstance(each.default, enum.Enum):
                yield from (f"command {name}: {flags[0]} {word}" for word in type(each.default))
            if getattr(each, "multiple", False):
                yield f"command {name}: {flags[0]} repeats"
            if each.required:
                yield f"needs command {name}: {flags[0]}"


def parameters(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        yield f"python {name}: {each.name}"
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"python {name}: {each.name} in place {place}"
        if isinstance(each.default, int | float | str):
            yield f"python {name}: {each.name} = {each.default!r}"
        if each.default is each.empty and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            yield f"needs python {name}: {each.name}"


def library():
    public = {name: getattr(rtclassify, name) for name in rtclassify.__all__}
    for name, thing in (public | {"Dive": Dive, "Estimate": Estimate}).items():
        yield f"python {name}"
        if thing is not rtclassify.InputError:
            yield from parameters(name, thing)
        if inspect.isclass(thing) and thing is not rtclassify.InputError:
            for attribute in (each for each in dir(thing) if not each.startswith("_")):
                yield f"python {name}.{attribute}"
                if inspect.isfunction(method := getattr(thing, attribute)) or inspect.ismethod(method):
                    yield from parameters(f"{name}.{attribute}", method)


def keys(path, info):
    """Of a file that msgspec checks, with the words that each key allows."""
    if isinstance(info, msgspec.inspect.StructType):
        path += f"({info.tag})" if info.tag else ""
        yield path
        for field in info.fields:
            yield f"{path}: {field.encode_name}"
            if field.required:
                yield f"needs {path}: {field.encode_name}"
            if field.encode_name not in ("base", "components") or "(" not in path:  # families, over again
                yield from keys(f"{path}.{field.encode_name}", field.type)
    yield from (f"{path} = {word}" for word in getattr(info, "values", ()))
    inner = (getattr(info, name) for name in ("type", "item_type", "value_type") if hasattr(info, name))
    for each in (*getattr(info, "types", ()), *inner):
        yield from keys(path, each)


def files():
    for name, kind in {"settings": Config, "recipe": Recipe, "model": rtclassify.Model}.items():
        found = keys(name, msgspec.inspect.type_info(kind))
        yield from (re.sub(r"model\S*\.by_state", "distribution", line) for line in found)
    for name, path in built_in().items():
        yield f"built-in {name}"
        yield from (
            f"built-in {name}:{each}" for each in msgspec.toml.decode(path.read_bytes()).get("variants", ())
        )


def fields(path, value):
    if isinstance(value, list):
        for each in value:
            yield from fields(path, each)
    elif isinstance(value, dict):
        for key, each in value.items():
            yield f"{path}.{key}"
            if key not in NAMED_BY_USERS:
                yield from fields(f"{path}.{key}", each)


def printed(*arguments):
    command = [sys.executable, "-m", "rtclassify", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def columns(name, table):
    return (f"{name} column {each}" for each in table.partition("\n")[0].split(",") if each[:2] != "p_")


def whale_packets():
    rate = round(rtclassify.load(EXAMPLES / "whale.json").rate)
    rows = np.random.default_rng(0).normal([0, 0, 1, 0], 0.1, (200, rate, 4))
    rows[20:60, :, 3] = rows[80:130, :, 3] = 10
    head = {"tag": "whale", "rate": rate, "channels": ["ax", "ay", "az", "depth"]}
    return [msgpack.packb(head | {"t": NOON + k, "samples": each.tolist()}) for k, each in enumerate(rows)]


def station(folder):
    """A real one, which is sent dives, a gap and a state that raises an alert."""
    (folder / "station.toml").write_text(
        f'model = "{MODEL}"\nstate_dir = "state"\nzmq.pull = "{ANY_PORT}"\nhttp.listen = "0"\n'
        f'alerts.states.run = 0\ntags = [{{match = "whale", model = "{EXAMPLES / "whale.json"}"}}]\n'
    )
    seal = packets("seal", wander(300))
    with Command(folder, "run", "--config", folder / "station.toml") as run:
        with connected(run.address("zmq-pull")) as link:
            for message in (*seal[:100], *seal[120:], *whale_packets()):
                link.send(message)
            wait_until(lambda: len(run.messages("dive")) == 2)
        url = run.wait_for(r"The page is at (\S+)")[1]

        def get(route):
            with urllib.request.urlopen(url + route) as answer:
                return answer.read().decode()

        wait_until(lambda: len(json.loads(get("api/history?tag=whale"))["dives"]) == 2)
        for route in (*(f"api/{each}" for each in ROUTES), "healthz"):
            yield from fields(f"route /{route.partition('?')[0]} ", json.loads(get(route)))
        yield from columns("route /api/export", get("api/export?tag=whale"))
        yield from (f"metric {name}" for name in re.findall(r"# TYPE (\w+ \w+)", get("metrics")))
        run.stop()
    for message in run.messages():
        yield from fields(f"line {message['type']} ", message)
    yield from fields("status ", json.loads(printed("status", folder / "state", "--json")))
    for table in ("decisions", "bouts", "dives", "alerts"):
        yield from columns(f"export {table}", printed("export", folder / "state", "--table", table))
    yield from columns("budget", printed("budget", folder / "state"))
    yield from columns("budget --bouts", printed("budget", folder / "state", "--bouts"))


def reports():
    sheep = EXAMPLES / "simulated-sheep-1.csv.gz"
    yield from fields("inspect ", json.loads(printed("inspect", sheep, "--json")))
    yield from fields("evaluate ", json.loads(printed("evaluate", EXAMPLES / "sheep.json", sheep, "--json")))
    yield from columns("classify", printed("classify", EXAMPLES / "sheep.json", sheep))
    yield from columns("convert", printed("convert", sheep))


def offered(folder):
    return {*commands(), *library(), *files(), *station(folder), *reports()}


def broken(released, today):
    """What a program written for the release would now trip over."""
    lost = {line for line in released - today if not line.startswith("needs ")}
    demands = {line for line in today - released if line.startswith("needs ")}
    return sorted(lost | {line for line in demands if line[6:].rpartition(": ")[0] in released})
