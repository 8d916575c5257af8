"""Small synthetic SBML files, written from pieces."""

import libsbml

from cafetal.io.sbml import import_sbml

CORE = 'xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"'
LEVEL_2 = 'xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"'


def package(name, required="true"):
    uri = f"http://www.sbml.org/sbml/level3/version1/{name}/version1"
    return f'{CORE} xmlns:{name}="{uri}" {name}:required="{required}"'


def math(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def listed(**lists):
    """`listed(Species=[...])` gives a <listOfSpecies>."""
    return "".join(f"<listOf{key}>{''.join(items)}</listOf{key}>" for key, items in lists.items() if items)


def document(root=CORE, model="", inside="", after="", **lists):
    return f"<sbml {root}><model {model}>{inside}{listed(**lists)}</model>{after}</sbml>"


def compartment(name, size=None):
    return f'<compartment id="{name}" constant="false" {_attribute("size", size)}/>'


def parameter(name, value=None):
    return f'<parameter id="{name}" constant="false" {_attribute("value", value)}/>'


def species(name, place, start, as_amount=False, boundary=False):
    return (
        f'<species id="{name}" compartment="{place}" {start} constant="false" '
        f'hasOnlySubstanceUnits="{_truth(as_amount)}" boundaryCondition="{_truth(boundary)}"/>'
    )


def reaction(name, reactants, products, rate, local=None, reversible=False):
    def references(side):
        return [
            f'<speciesReference species="{s}" stoichiometry="{n}" constant="true"/>' for s, n in side.items()
        ]

    own = [f'<localParameter id="{key}" value="{value}"/>' for key, value in (local or {}).items()]
    return (
        f'<reaction id="{name}" reversible="{_truth(reversible)}">'
        f"{listed(Reactants=references(reactants), Products=references(products))}"
        f"<kineticLaw>{math(rate)}{listed(LocalParameters=own)}</kineticLaw></reaction>"
    )


def rule(kind, name, formula):
    return f'<{kind}Rule variable="{name}">{math(formula)}</{kind}Rule>'


def start(name, formula):
    return f'<initialAssignment symbol="{name}">{math(formula)}</initialAssignment>'


def function(name, formula):
    return f'<functionDefinition id="{name}">{math(formula)}</functionDefinition>'


def event(name, trigger, held_before=True, more="", **values):
    changes = [
        f'<eventAssignment variable="{key}">{math(new)}</eventAssignment>' for key, new in values.items()
    ]
    return (
        f'<event id="{name}" useValuesFromTriggerTime="true">'
        f'<trigger initialValue="{_truth(held_before)}" persistent="true">{math(trigger)}</trigger>'
        f"{more}{listed(EventAssignments=changes)}</event>"
    )


def saved(folder, text):
    path = folder / "model.xml"
    path.write_text(text, "utf-8")
    return path


def imported(folder, text):
    return import_sbml(saved(folder, text))


def _attribute(key, value):
    return "" if value is None else f'{key}="{value}"'


def _truth(value):
    return str(value).lower()
