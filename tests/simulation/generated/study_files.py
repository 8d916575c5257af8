"""Write a study as TOML."""

import json
import textwrap


def study_text(study, remarks=()):
    """A study file, with each of `remarks` as a comment at its top."""
    tables = {f"model.{name}": table for name, table in study["model"].items()}
    tables |= {name: table for name, table in study.items() if name != "model"}
    lines = [f"# {line}" for remark in remarks for line in textwrap.wrap(remark, 108)]
    for name, table in tables.items():
        lines += [f"[{name}]", *(f"{key} = {_toml(value)}" for key, value in table.items())]
    return "\n".join(lines) + "\n"


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    return json.dumps(value)
