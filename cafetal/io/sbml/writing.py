"""Write a draft as TOML. The source's text goes only into strings and comments, as printable characters."""

import ast
import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path

from cafetal.io.sbml.descriptions import Description
from cafetal.io.sbml.draft import Draft, Flow, Pulse, Quantity
from cafetal.io.sbml.expressions import Expression, as_number

_WIDTH = 108


def model_file(draft: Draft, source: Path) -> str:
    tables = {
        "parameters": _quantities(draft.parameters, "default"),
        "states": _quantities(draft.states, "initial"),
        "terms": _quantities(draft.terms, "value"),
        "flows": [f"{name} = {_flow(flow)}" for name, flow in draft.flows.items()],
        **{f"pulses.{name}": _pulse(pulse) for name, pulse in draft.pulses.items()},
        "checks": [f"{_string(test)} = {_string(message)}" for test, message in draft.checks.items()],
        "time": _time(draft),
    }
    sections = [list(_head(draft, source))]
    sections += [[f"[{name}]", *lines] for name, lines in tables.items() if lines]
    return "\n\n".join("\n".join(lines) for lines in sections) + "\n"


def _head(draft: Draft, source: Path) -> Iterator[str]:
    for text in (f"Imported from the SBML file {source.name}.", *draft.remarks, *draft.names.remarks):
        yield from _comment(_printable(text))
    if notes := _comment(draft.about.notes):
        yield from ("#", *notes)
    yield ""
    yield f"name = {_string(source.stem)}"
    if draft.about.doc:
        yield f"doc = {_string(draft.about.doc)}"


def _quantities(quantities: Mapping[str, Quantity], key: str) -> list[str]:
    lines = []
    for name, quantity in quantities.items():
        fields = {key: _equation(quantity.value)}
        fields |= {"rate": _equation(quantity.rate)} if quantity.rate else {}
        fields |= _described(quantity.about) | ({"hidden": "true"} if quantity.hidden else {})
        is_bare = len(fields) == 1 and key != "initial"
        lines += [*_comment(quantity.about.notes), f"{name} = {fields[key] if is_bare else _inline(fields)}"]
    return lines


def _described(about: Description) -> dict[str, str]:
    return {key: _string(text) for key, text in (("units", about.units), ("doc", about.doc)) if text}


def _flow(flow: Flow) -> str:
    ends = {{-1: "from", 1: "to"}.get(count, ""): _string(state) for state, count in flow.changes.items()}
    if "" in ends or len(ends) < len(flow.changes):
        ends = {"changes": _inline({state: str(count) for state, count in flow.changes.items()})}
    return _inline(dict(sorted(ends.items())) | {"rate": _equation(flow.rate)})


def _pulse(pulse: Pulse) -> list[str]:
    cause = [
        f"{key} = {_equation(value)}" for key, value in (("time", pulse.time), ("when", pulse.when)) if value
    ]
    sizes = _inline({state: _equation(size) for state, size in pulse.sizes.items()})
    return [*_comment(f"{pulse.about.doc}\n{pulse.about.notes}"), *cause, f"sizes = {sizes}"]


def _time(draft: Draft) -> list[str]:
    lines = ["# SBML does not say how long to run. Set `end` here, or in a study."]
    if draft.time_units:
        lines.append(f"units = {_string(draft.time_units)}")
    else:
        lines.append(
            "# Nor does this file give the units of time. Results will say days, unless you set `units`."
        )
    return [*lines, f"longest_lag = {_string(draft.longest_lag)}"] if draft.longest_lag else lines


def _inline(fields: Mapping[str, str]) -> str:
    return "{ " + ", ".join(f"{key} = {value}" for key, value in fields.items()) + " }"


def _equation(expression: Expression) -> str:
    text = ast.unparse(expression)
    return _string(text) if as_number(expression) is None else text


def _string(text: str) -> str:
    """For printable text, JSON's escapes are TOML's."""
    return json.dumps(_printable(text), ensure_ascii=False)


def _comment(text: str) -> list[str]:
    return [f"# {line}" for part in text.split("\n") for line in textwrap.wrap(_printable(part), _WIDTH)]


def _printable(text: str) -> str:
    return re.sub(" +", " ", "".join(char if char.isprintable() else " " for char in text)).strip()
