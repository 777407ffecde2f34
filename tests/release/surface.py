"""The public surface as this code has it, a line for each thing that a user can rely on.

To take additions into the pinned list: python -m tests.release.surface
"""

import dataclasses
import inspect
from pathlib import Path
from typing import get_args

import msgspec
import typer.main
from msgspec import inspect as types
from prometheus_client.parser import text_string_to_metric_families

import sdstream
import sdstream.river
import sdstream.sklearn
from sdstream.cli.app import app
from sdstream.daemon.settings import Settings
from sdstream.dashboard.metrics import exposition
from sdstream.dashboard.routes import create_app
from sdstream.formats.options import ReadOptions
from sdstream.shapelets.explanation import Explanation
from sdstream.shapelets.overview import Overview
from sdstream.wire import replies, requests
from sdstream.wire.keys import ALLOWED
from sdstream.wire.reports import LearnerReport, Scores

PINNED = Path(__file__).with_name("surface.txt")
MODEL = """predict predict_proba transform anomaly explain save classes shapelets method channels
channel_names window hop rate version revision settings counts"""
ESTIMATOR = """__init__ fit predict predict_proba transform score_samples decision_function
learn_one predict_proba_one transform_one score_one failed_channels"""


def signature(name, function):
    """A positional argument is pinned with its place, and a required one as required."""
    yield f"python {name}"
    if not inspect.isfunction(function):
        return
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters):
        if parameter.kind is not parameter.VAR_KEYWORD:
            position = "" if parameter.kind is parameter.KEYWORD_ONLY else f" at {place}"
            optional = "" if parameter.default is parameter.empty else "="
            yield f"python {name}({parameter.name}{optional}){position}"


def library():
    for name in sdstream.__all__:
        yield from signature(name, getattr(sdstream, name))
    yield from (f"python read({field.name}=)" for field in dataclasses.fields(ReadOptions))
    fields = {field.name for field in dataclasses.fields(sdstream.Model)}
    for name in MODEL.split():
        yield from signature(f"Model.{name}", name in fields or getattr(sdstream.Model, name))
    for client in sdstream.Client, sdstream.AsyncClient:
        for name, member in inspect.getmembers(client, inspect.isfunction):
            if name == "__init__" or not name.startswith("_"):
                yield from signature(f"{client.__name__}.{name}", member)
    for module in sdstream.river, sdstream.sklearn:
        for name in module.__all__:
            for method in ESTIMATOR.split():
                if member := getattr(getattr(module, name), method, None):
                    yield from signature(f"{module.__name__}.{name}.{method}", member)


def commands(name, command):
    yield f"command {name}"
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    yield from (f"command {name} argument {place}" for place in range(len(arguments)))
    for option in command.params:
        yield from (f"command {name} {flag}" for flag in option.opts if flag.startswith("-"))
    for subname, subcommand in getattr(command, "commands", {}).items():
        yield from commands(f"{name} {subname}", subcommand)


def fields_within(kind):
    """Every field of every struct that a type can hold."""
    if isinstance(kind, types.StructType):
        name = kind.tag or kind.cls.__name__
        for field in kind.fields:
            yield f"field {name}.{field.encode_name}"
            yield from fields_within(field.type)
    else:
        inner = [getattr(kind, part, None) for part in ("item_type", "value_type")]
        for part in [*filter(None, inner), *getattr(kind, "types", ())]:
            yield from fields_within(part)


def wire():
    for kind, op in requests.OPS.items():
        yield f"request {op}"
        yield from (f"request {op} {field}" for field in kind.__struct_fields__)
        yield from (f"request {op} by {role}" for role in ALLOWED if kind in ALLOWED[role])
    classes = [member for _, member in inspect.getmembers(replies, inspect.isclass)]
    for kind in [*(c for c in classes if issubclass(c, replies.Reply)), Explanation, Overview]:
        yield from fields_within(types.type_info(kind))
    yield from (f"error {code} retry={retry}" for code, retry in replies.RETRY_BY_CODE.items())
    yield from (f"record {kind}" for kind in get_args(requests.RecordType))


def http():
    def routes(prefix, found):
        for route in found:
            yield from routes(prefix + route.path, getattr(route, "routes", ()))
            for method in getattr(route, "methods", None) or ():
                if method != "HEAD":
                    yield f"route {method} {prefix}{route.path}"

    yield from routes("", create_app(None, "127.0.0.1", Settings()).routes)
    scores = Scores(**dict.fromkeys(Scores.__struct_fields__, 1) | {"metrics": {"MCC": 1}})
    learner = LearnerReport(
        version=1, version_created=1, cumulative=scores, rolling=scores, buffer={"a": 1}
    )
    status = replies.Status(
        **dict.fromkeys(replies.Status.__struct_fields__, 1)
        | {"release": "1", "classes": ["a"], "predictions": {}, "refusals": {}, "learner": learner}
        | {"latency_counts": [1] * (len(replies.LATENCY_BOUNDS) + 1)}
    )
    alarm = replies.Alarm(alarm=1, stream="a", cause="silent", start=1, raised_at=1)
    for kinds in {}, {"pump": ["*"]}:
        own = msgspec.structs.replace(status, kind="pump", kind_streams=kinds)
        for family in text_string_to_metric_families(exposition(own, [alarm]).decode()):
            for sample in family.samples:
                yield f"metric {sample.name} {','.join(sorted(sample.labels))}".strip()


def surface():
    settings = [f"setting {field.name}" for field in msgspec.structs.fields(Settings)]
    return {
        *library(),
        *commands("sdstream", typer.main.get_command(app)),
        *wire(),
        *http(),
        *settings,
    }


def pinned():
    return set(PINNED.read_text().splitlines())


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(pinned() | surface())))
