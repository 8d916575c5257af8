"""What cannot be represented, what is not valid and what is too large each get a message that names it."""

import sys

import pytest

from cafetal.errors import InputError
from cafetal.io.sbml import document as reader
from tests.io.sbml.documents import (
    LEVEL_2,
    compartment,
    document,
    event,
    function,
    imported,
    math,
    package,
    parameter,
    reaction,
    rule,
    species,
    start,
)

XYZ = [parameter(name, 1) for name in "xyz"]
ONE_SPECIES = {"Compartments": [compartment("V", 1)], "Species": [species("S", "V", 'initialAmount="1"')]}


def with_events(*events):
    return document(Parameters=XYZ, Events=events)


def with_rate(formula, **more):
    return document(Parameters=XYZ, Rules=[rule("rate", "x", formula)], **more)


def with_raw_rate(mathml):
    return with_rate("y").replace("<ci> y </ci>", mathml)


def nested_submodels(levels, copies):
    def holding(level):
        parts = "".join(f'<comp:submodel comp:id="s{i}" comp:modelRef="m{level}"/>' for i in range(copies))
        return f"<comp:listOfSubmodels>{parts}</comp:listOfSubmodels>" if level < levels else ""

    models = "".join(
        f'<comp:modelDefinition id="m{i}">{holding(i + 1)}</comp:modelDefinition>' for i in range(levels)
    )
    after = f"<comp:listOfModelDefinitions>{models}</comp:listOfModelDefinitions>"
    return document(package("comp"), inside=holding(0), after=after)


DOUBLING = [function("f0", "lambda(a, a + a)")]
DOUBLING += [function(f"f{i + 1}", f"lambda(a, f{i}(f{i}(a)))") for i in range(30)]
OUTSIDE = (
    '<comp:listOfExternalModelDefinitions><comp:externalModelDefinition comp:id="other" '
    'comp:source="other.xml"/></comp:listOfExternalModelDefinitions>'
)
REFUSALS = {
    "algebraicRule on line 1: an algebraic rule": document(
        Parameters=XYZ, Rules=[f"<algebraicRule>{math('x - 1')}</algebraicRule>"]
    ),
    "a constraint": document(Parameters=XYZ, Constraints=[f"<constraint>{math('x > 0')}</constraint>"]),
    'reaction "J": a fast reaction': document(LEVEL_2, Reactions=['<reaction id="J" fast="true"/>']),
    'reaction "J": a reaction with no kinetic law': document(
        Reactions=['<reaction id="J" reversible="true"/>']
    ),
    'event "E": a delayed event': with_events(event("E", "x > 2", more=f"<delay>{math('1')}</delay>", y="0")),
    'event "E": an event with a priority': with_events(
        event("E", "x > 2", more=f"<priority>{math('1')}</priority>", y="0")
    ),
    '"A", "B": a set of events': with_events(event("A", "time > 2", x="y"), event("B", "time > 2", y="x")),
    '"C", "A", "B": a set of events': with_events(
        event("A", "time > 2", x="5"), event("B", "time > 2", x="0"), event("C", "x > 3", z="0")
    ),
    'species "S": a concentration that is set': document(
        **ONE_SPECIES, Events=[event("E", "time > 1", S="1", V="2")]
    ),
    "a delay of a rateOf": with_rate("delay(rateOf(x), 1)"),
    '"y": a delay of a value whose start follows time': with_rate(
        "delay(y, 1)", InitialAssignments=[start("y", "time")]
    ),
    'package "qual"': document(package("qual")),
    'submodel "other": a model in another file': document(package("comp"), after=OUTSIDE),
    "submodels may nest": nested_submodels(levels=9, copies=10),
    'parameter "w": it has no value': document(
        Parameters=[*XYZ, parameter("w")], Rules=[rule("rate", "x", "w")]
    ),
    'compartment "V": it has no value': document(
        Compartments=[compartment("V")],
        Species=ONE_SPECIES["Species"],
        Reactions=[reaction("J", {"S": 1}, {}, "S")],
    ),
    'species "S": both a rule and a reaction': document(
        **ONE_SPECIES, Rules=[rule("rate", "S", "1")], Reactions=[reaction("J", {"S": 1}, {}, "S")]
    ),
    '"x" has two rules': document(Parameters=XYZ, Rules=[rule("rate", "x", "1")] * 2),
    '"x" is the id of two elements': document(Parameters=XYZ * 2),
    'rateRule "x": it uses "w"': with_rate("w"),
    "defined by itself": document(Parameters=XYZ, InitialAssignments=[start("x", "y"), start("y", "x")]),
    '"f" calls itself': with_rate("f(x)", FunctionDefinitions=[function("f", "lambda(a, f(a))")]),
    "the formula is too long": with_rate("f30(x)", FunctionDefinitions=DOUBLING),
    "<divide> with 1 arguments": with_raw_rate("<apply><divide/><cn>1</cn></apply>"),
    "'1,5', which is not a number": with_raw_rate("<cn>1,5</cn>"),
    'package "fbc", which <sbml> does not declare': document(
        inside='<listOfObjectives xmlns="http://www.sbml.org/sbml/level3/version1/fbc/version1"/>'
    ),
    "nested over 150 deep": with_raw_rate("<apply><minus/>" * 200 + "<cn>1</cn>" + "</apply>" * 200),
    "over 5,000 parts": with_raw_rate("<apply><plus/>" + "<cn>1</cn>" * 6000 + "</apply>"),
    "nested too deeply": with_raw_rate("<apply><plus/>" + "<cn>1</cn>" * 4000 + "</apply>"),
    "<!DOCTYPE>": '<!DOCTYPE sbml [<!ENTITY a "text">]>' + document(model='name="&a;"'),
    "line 2 is not valid XML": "<sbml>\n</model>",
    "it begins with <html>": "<html/>",
    "not valid SBML: line 1": document(Parameters=['<parameter id="x" value="1,5" constant="true"/>']),
    "level 1": '<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"><model/></sbml>',
}


@pytest.mark.parametrize("words", REFUSALS)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, words):
    with pytest.raises(InputError) as caught:
        imported(tmp_path, REFUSALS[words])
    assert str(caught.value).startswith(f"{tmp_path / 'model.xml'}: ")
    assert words in str(caught.value)


def test_a_large_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="over 16 MB"):
        imported(tmp_path, document() + " " * reader.MAX_BYTES)


def test_without_libsbml_the_message_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(InputError, match="pip install python-libsbml"):
        imported(tmp_path, document())
