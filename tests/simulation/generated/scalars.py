"""Write out a structure's arrays and chains as single states, which is all that the reference solves."""

import ast
import dataclasses

from tests.simulation.generated.structure import PLOTS

_ELEMENTS = range(len(PLOTS))


def element(name, index):
    return f"{name}__{index}"


def written_out(structure):
    """The same structure with no arrays or chains, and with `sizes` in every pulse."""
    writer = _ElementWriter(structure)
    states = {}
    for name, state in structure.states.items():
        for index, scalar in writer.elements(name):
            equations = {key: state[key] for key in ("initial", "rate", "history") if key in state}
            states[scalar] = {key: writer.text(value, index) for key, value in equations.items()}
    terms = {}
    for name, chain in structure.chains.items():
        states |= _sub_stages(name, chain, writer)
        terms[name] = " + ".join(_stage_names(name, chain))
        terms[f"{name}_outflow"] = f"{chain['k']} / {chain['delay']} * {_stage_names(name, chain)[-1]}"
    terms |= {name: writer.text(text) for name, text in structure.terms.items()}
    thresholds = {
        scalar: writer.text(level, index)
        for name, level in structure.thresholds.items()
        for index, scalar in writer.elements(name)
    }
    pulses = {name: _pulse(pulse, structure.chains, writer) for name, pulse in structure.pulses.items()}
    return dataclasses.replace(
        structure, arrays={}, chains={}, states=states, terms=terms, thresholds=thresholds, pulses=pulses
    )


def answer_names(structure):
    """The names of the trajectories and summaries that are asked for, with one for each element."""
    elements = _ElementWriter(structure).elements
    names = [scalar for name in structure.trajectories for _, scalar in elements(name)]
    for summary in structure.summaries:
        array = next((name for name in structure.states if summary.startswith(f"{name}_")), summary)
        names += [scalar + summary.removeprefix(array) for _, scalar in elements(array)]
    return names


def _stage_names(name, chain):
    return [f"{name}__stage{index}" for index in range(chain["k"])]


def _sub_stages(name, chain, writer):
    speed, inflow = f"{chain['k']} / {chain['delay']}", writer.text(chain["inflow"])
    states, initial = {}, chain["cohort"]
    for stage in _stage_names(name, chain):
        rate = f"({inflow}) - ({speed} + ({writer.text(chain['attrition'])})) * {stage}"
        states[stage] = {"initial": initial, "rate": rate}
        inflow, initial = f"{speed} * {stage}", 0
    return states


def _pulse(pulse, chains, writer):
    sizes = {}
    for name, size in (pulse.get("sizes") or {pulse["to"]: pulse["size"]}).items():
        if name in chains:
            # An addition enters the first sub-stage. A removal takes the same fraction from all of them.
            first, *later = stages = _stage_names(name, chains[name])
            sizes |= {stage: f"min({writer.text(size)}, 0) * {stage} / {name}" for stage in stages}
            sizes[first] += f" + max({writer.text(size)}, 0)"
        else:
            sizes |= {scalar: writer.text(size, index) for index, scalar in writer.elements(name)}
    when = {"when": writer.text(pulse["when"])} if "when" in pulse else {}
    return {key: pulse[key] for key in ("time", "every", "count") if key in pulse} | when | {"sizes": sizes}


class _ElementWriter:
    """Gives the equation for one element of an array equation."""

    def __init__(self, structure):
        self.fixed = structure.arrays
        self.arrays = [name for name, state in structure.states.items() if "dims" in state]

    def elements(self, name):
        """(index, name) of each element. A single value is its own only element."""
        if name in self.arrays:
            return [(index, element(name, index)) for index in _ELEMENTS]
        return [(None, name)]

    def text(self, equation, index=None):
        writer = self

        class Transformer(ast.NodeTransformer):
            def visit(self, node):
                found = writer._replacement(node, index)
                return self.generic_visit(node) if found is None else ast.parse(found, mode="eval").body

        return ast.unparse(Transformer().visit(ast.parse(str(equation), mode="eval")))

    def _replacement(self, node, index):
        match node:
            case ast.Compare(
                ast.Call(ast.Name("sum"), [ast.Compare() as test]), [ast.Gt()], [ast.Constant(0)]
            ):
                return " or ".join(self._each(test))
            case ast.Call(ast.Name("sum"), [array]):
                return " + ".join(self._each(array))
            case ast.BinOp(ast.Name(matrix), ast.MatMult(), array):
                row = zip(self.fixed[matrix][index], self._each(array), strict=True)
                return " + ".join(f"{entry} * {value}" for entry, value in row)
            case ast.Subscript(array, ast.Constant(label)):
                return self._each(array)[PLOTS.index(label) if label in PLOTS else label]
            case ast.Name(name) if name in self.arrays:
                return element(name, index)
            case ast.Name(name) if name in self.fixed:
                return repr(self.fixed[name][index])
        return None

    def _each(self, node):
        return [f"({self.text(ast.unparse(node), index)})" for index in _ELEMENTS]
