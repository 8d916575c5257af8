"""The parts of core SBML that a model file cannot hold, and faults that libsbml's reader lets pass."""

from collections import Counter

import libsbml

from cafetal.errors import InputError
from cafetal.io.sbml.descriptions import label


def unsupported(where: str, feature: str, mend: str) -> InputError:
    return InputError(f"{where}: {feature} is not supported. {mend}")


def require_supported(model: libsbml.Model) -> None:
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            raise unsupported(
                label(rule), "an algebraic rule", "Solve it for one variable, and write an assignment rule."
            )
    for constraint in model.getListOfConstraints():
        if constraint.isSetMath():
            raise unsupported(label(constraint), "a constraint", "Remove it, and check the result instead.")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise unsupported(
                label(reaction), "a fast reaction", 'Set fast="false", and give it large rate constants.'
            )
        if not (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
            raise unsupported(label(reaction), "a reaction with no kinetic law", "Give it a rate.")
    for event in model.getListOfEvents():
        if event.isSetDelay() and event.getDelay().isSetMath():
            raise unsupported(
                label(event),
                "a delayed event",
                "Remove its <delay>, or make its trigger hold that much later.",
            )
        if event.isSetPriority() and event.getPriority().isSetMath():
            raise unsupported(
                label(event), "an event with a priority", "Remove it, and merge events that fire together."
            )


def require_once(ids: list[str], fault: str) -> None:
    for name, count in Counter(ids).items():
        if count > 1:
            raise InputError(f'"{name}" {fault}. Keep one.')
