"""Ways to write a study differently that must change no answer.

Each takes (study, structure, random), and changes the study in place.
"""

import ast
import re

RENAMED = "_x"  # ends every new name, so that `original_name` can undo the renaming
_OPPOSITE = {ast.Gt: "<=", ast.GtE: "<", ast.Lt: ">=", ast.LtE: ">"}
_MIRRORED = {ast.Gt: "<", ast.GtE: "<=", ast.Lt: ">", ast.LtE: ">="}
_SAME = {ast.Gt: ">", ast.GtE: ">=", ast.Lt: "<", ast.LtE: "<="}


def reordered_states(study, structure, random):
    study["model"]["states"] = dict(reversed(study["model"]["states"].items()))


def renamed_states(study, structure, random):
    """The new names sort in another order."""
    names = list(structure.states)
    letters = random.sample("abcdefghijklmnopqrstuvwxyz", len(names))
    new = {name: f"{letter}_{name}{RENAMED}" for name, letter in zip(names, letters, strict=True)}
    pattern = re.compile(rf"\b({'|'.join(names)})(?![a-zA-Z0-9])")
    study.update(_with_texts(study, lambda text: pattern.sub(lambda match: new[match[1]], text)))


def original_name(name):
    return re.sub(rf"^[a-z]_([a-z0-9]+){RENAMED}", r"\1", name)


def _with_texts(value, change):
    if isinstance(value, dict):
        return {change(key): _with_texts(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_texts(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def rewritten_conditions(study, structure, random):
    """Each comparison is written anew, so one threshold may stand in several forms."""
    model = study["model"]
    rewriter = _ConditionRewriter(random, model["parameters"])
    model["terms"] = {name: rewriter.text(text) for name, text in model["terms"].items()}
    for entry in (*model["states"].values(), *model["chains"].values(), *study["pulses"].values()):
        for key in ("rate", "inflow", "attrition", "when"):
            if key in entry:
                entry[key] = rewriter.text(entry[key])


def conditions_rewritten_again(study, structure, random):
    """As a check, with other draws than the mix's own."""
    rewritten_conditions(study, structure, random)


class _ConditionRewriter(ast.NodeTransformer):
    def __init__(self, random, parameters):
        self.random, self.parameters = random, parameters

    def text(self, equation):
        return ast.unparse(self.visit(ast.parse(equation, mode="eval")))

    def visit_Compare(self, node):
        a, b, op = f"({ast.unparse(node.left)})", f"({ast.unparse(node.comparators[0])})", type(node.ops[0])
        forms = [
            f"{a} {_SAME[op]} {b}",
            f"{b} {_MIRRORED[op]} {a}",
            f"{a} / area {_SAME[op]} {b} / area",
            f"{a} - {b} {_SAME[op]} 0",
            f"not {a} {_OPPOSITE[op]} {b}",
        ]
        match node.comparators[0]:
            case ast.Constant(value) if value > 0:
                forms += [f"{a} / area {_SAME[op]} {value / 1000}", f"{a} {_SAME[op]} {value / 1000} * area"]
            case ast.Name(name) if name.startswith("level"):
                forms.append(f"{a} / {b} {_SAME[op]} 1")
        self.parameters["area"] = 1000
        return ast.parse(self.random.choice(forms), mode="eval").body


def a_few_idle_states(study, structure, random):
    idle = {"still": {"initial": 1e6, "rate": "0"}, "fading": {"initial": 1, "rate": "-0.02 * fading"}}
    study["model"]["states"] = idle | study["model"]["states"] | {"clock": {"initial": 0, "rate": "1"}}


def many_idle_states(study, structure, random):
    """More than 100, which are solved by the kernels that loop."""
    study["model"]["dimensions"]["spare"] = 101
    rate = random.choice(["0", "-0.02 * idle"])
    study["model"]["states"]["idle"] = {"dims": ["spare"], "initial": 1, "rate": rate}


def formulas_for_series(study, structure, random):
    study["model"]["terms"] = structure.formulas | study["model"]["terms"]
    study["model"]["inputs"], study["inputs"] = {}, {}


def a_split_state(study, structure, random):
    """A pest becomes the sum of two states, which take a quarter and three quarters of each change."""
    name, states = random.choice(list(structure.levels)), study["model"]["states"]
    whole, parts = states.pop(name), {f"{name}_lesser": 0.25, f"{name}_greater": 0.75}
    for part, fraction in parts.items():
        states[part] = {
            key: value if key == "min" else f"{fraction} * ({value})" for key, value in whole.items()
        }
    study["model"]["terms"] = {name: " + ".join(parts)} | study["model"]["terms"]
    for pulse in study["pulses"].values():
        sizes = pulse["sizes"] = pulse.get("sizes") or {pulse.pop("to"): pulse.pop("size")}
        if size := sizes.pop(name, None):
            sizes |= {part: f"{fraction} * ({size})" for part, fraction in parts.items()}


def fresh_names(study, structure, random):
    """States and a dimension whose names no earlier model in this process is likely to have had."""
    renamed_states(study, structure, random)
    study.update(_with_texts(study, lambda text: f"plot{structure.seed}" if text == "plot" else text))


def other_labels_and_values(study, structure, random):
    """The one rewrite that does change the answers. It gives a model to run first."""
    model = study["model"]
    for labels in model["dimensions"].values():
        if isinstance(labels, list):
            labels.reverse()
    for series in study["inputs"].values():
        series["values"].reverse()
    for name in structure.arrays:
        model["parameters"][name]["default"].reverse()
    for state in model["states"].values():
        state["initial"] = f"1.5 * ({state['initial']})"
