"""The passes from an SBML document to the draft of a model file."""

import libsbml

from cafetal.errors import InputError
from cafetal.io.sbml.delays import with_lags
from cafetal.io.sbml.descriptions import Description, describe
from cafetal.io.sbml.draft import Draft, Quantity
from cafetal.io.sbml.events import add_events
from cafetal.io.sbml.expressions import TIME, Expression, number
from cafetal.io.sbml.packages import resolve_packages
from cafetal.io.sbml.quantities import Quantities
from cafetal.io.sbml.rates import Rates
from cafetal.io.sbml.reactions import add_reactions
from cafetal.io.sbml.refusals import require_supported
from cafetal.io.sbml.source import Source
from cafetal.io.sbml.start import Start


def translate(document: libsbml.SBMLDocument) -> Draft:
    remarks = resolve_packages(document)
    model = document.getModel()
    require_supported(model)
    source = Source(model)
    draft = Draft(source.names, describe(model), source.units.time, remarks)
    quantities = Quantities(source, draft)
    add_reactions(source, draft, quantities.species)
    rates = Rates(draft, quantities.species.values())
    draft.rewrite(rates.written_out)
    draft.rewrite(lambda each: with_lags(each, draft))

    def resolved(expression: Expression) -> Expression:
        return with_lags(rates.written_out(expression), draft)

    add_events(source, draft, quantities.species, resolved)
    rates.require_undelayed()
    Start(draft).apply()
    _drop_unset(draft, quantities)
    _complete_states(draft)
    return draft


def _drop_unset(draft: Draft, quantities: Quantities) -> None:
    """What has no value may be left out only if nothing needs it. A compartment often has no size."""
    unset, measures = quantities.unset, set(quantities.measures)
    for user, equation in draft.equations():
        if user not in measures and (needed := sorted(draft.reads(equation) & unset.keys())):
            raise InputError(f'{unset[needed[0]]}: it has no value, and "{user}" needs one. Give it one.')
    for name in [each for each in measures if draft.reads(draft.terms[each].value) & unset.keys()]:
        del draft.terms[name]
    draft.remarks += [
        f"The {label} has no value and is not needed, so it is left out." for label in unset.values()
    ]


def _complete_states(draft: Draft) -> None:
    """A model file needs a state, and each state needs a rate or a flow."""
    in_flows = {state for flow in draft.flows.values() for state in flow.changes}
    for name, state in draft.states.items():
        if state.rate is None and name not in in_flows:
            state.rate = number(0)
    if not draft.states and not any(draft.varies(each.value) for each in draft.terms.values()):
        about = Description(
            notes="Nothing in the source changes in time, and a model needs one thing that does."
        )
        draft.terms[draft.names.new("elapsed")] = Quantity(TIME, about)
