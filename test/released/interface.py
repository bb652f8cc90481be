"""Describes the public interface. Its output is a release's interface.json."""

import dataclasses
import inspect
import json

import trivoc_ros
from trivoc_ros.cli.main import build_parser
from trivoc_ros.modes.registry import MODE_CLASSES, TOPICS
from trivoc_ros.modes.settings import Settings


def arguments_of(call):
    """Each argument as it would be written, with keyword-only ones marked by a star."""
    marks = {"KEYWORD_ONLY": "*", "VAR_KEYWORD": "**"}
    return [
        marks.get(p.kind.name, "")
        + p.name
        + ("" if p.default is p.empty else f"={_shown(p.default)}")
        for p in inspect.signature(call).parameters.values()
    ]


def _shown(default):
    return "<function>" if inspect.isfunction(default) else repr(default)


def library():
    """Every public name, with the arguments of those that take any."""
    names = {}
    for name in trivoc_ros.__all__:
        item = getattr(trivoc_ros, name)
        if not inspect.isclass(item):
            names[name] = arguments_of(item)
            continue
        own = any("__init__" in vars(base) for base in item.__mro__ if _is_ours(base))
        names[name] = arguments_of(item) if own and not issubclass(item, str) else []
        fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()
        names |= {f"{name}.{field.name}": [] for field in fields}
        for member in {key for base in item.__mro__ if _is_ours(base) for key in vars(base)}:
            if not member.startswith("_"):
                value = getattr(item, member)
                names[f"{name}.{member}"] = arguments_of(value) if callable(value) else []
    return names


def _is_ours(kind):
    return kind.__module__.startswith("trivoc_ros")


def flags():
    commands = build_parser()._subparsers._group_actions[0].choices
    return {
        f"{command} {flag}": [action.nargs, action.default]
        for command, parser in commands.items()
        for action in parser._actions
        for flag in action.option_strings
    }


def parameters():
    return {
        name: {
            "kind": spec.kind.__name__,
            "default": spec.default,
            "range": [spec.low, min(spec.high, 1e300)],
            "choices": list(spec.choices),
            "live": spec.live,
        }
        for name, spec in Settings.specs().items()
    }


def modes():
    made = {name: kind(Settings(mode=name), None) for name, kind in MODE_CLASSES.items()}
    return {
        name: {
            "topics": mode.topics | mode.side_topics,
            "service": mode.restart_service,
            "odometry": mode.gives_odometry,
        }
        for name, mode in made.items()
    }


if __name__ == "__main__":
    parts = {part.__name__: part() for part in (library, flags, parameters, modes)}
    parts["topic_arguments"] = dict.fromkeys(TOPICS, True)
    rows = (
        f'"{part}": {{\n'
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(entries.items()))
        + "\n}"
        for part, entries in parts.items()
    )
    print("{" + ",\n".join(rows) + "}")
