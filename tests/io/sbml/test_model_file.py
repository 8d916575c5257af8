"""The file that is written: its names, its text, and the command that writes it."""

import tomllib

import pytest

import cafetal
from cafetal.api.sources import find_model
from cafetal.errors import InputError
from cafetal.io.sbml import import_sbml
from tests.helpers import command
from tests.io.sbml.documents import compartment, document, imported, package, parameter, rule, saved, species

DECAY = {"Parameters": [parameter("n", 1)], "Rules": [rule("rate", "n", "-n")]}


def test_ids_keep_their_names_or_the_file_says_what_they_became(tmp_path):
    ids = ["t", "t_", "lambda", "tan", "_k", "k", "_1", "gamma", "S_amount"]
    text = document(
        Compartments=[compartment("V", 1)],
        Species=[species("S", "V", 'initialAmount="1"')],
        Parameters=[parameter(name, place) for place, name in enumerate(ids)],
    )
    found = imported(tmp_path, text)
    renamed = {"t": "t_2", "lambda": "lambda_", "tan": "tan_", "_k": "k_", "_1": "x1"}
    assert [found.model.parameters[renamed.get(name, name)].default for name in ids] == list("012345678")
    assert found.renamed == renamed
    assert found.model.terms["S_amount_"].value == "S * V"
    assert 'what would have that name is "S_amount_"' in found.text
    assert all(f'# Renamed: "{old}" is "{new}" here.' in found.text for old, new in renamed.items())


def test_names_and_notes_stay_text(tmp_path):
    awkward = "a &quot;b&quot; \\ }&#10;[solver]&#13;step = 1&#127;&#x2028;ñ"
    notes = f'<notes><p xmlns="http://www.w3.org/1999/xhtml">Some <b>bold</b> words. {awkward}</p></notes>'
    text = document(
        model=f'name="{awkward}"',
        inside=notes,
        Parameters=[f'<parameter id="n" name="{awkward}" value="1" constant="false">{notes}</parameter>'],
        Rules=DECAY["Rules"],
    )
    found = imported(tmp_path, text)
    assert tomllib.loads(found.text).keys() == {"name", "doc", "states", "time"}
    assert found.model.doc == found.model.states["n"].doc == 'a "b" \\ } [solver] step = 1 ñ'
    assert found.text.count("# Some bold words. a") == 2


def test_units_are_spelt_out(tmp_path):
    def defined(name, *units):
        parts = "".join(
            f'<unit kind="{kind}" multiplier="{factor}" scale="{scale}" exponent="{power}"/>'
            for kind, factor, scale, power in units
        )
        return f'<unitDefinition id="{name}"><listOfUnits>{parts}</listOfUnits></unitDefinition>'

    text = document(
        model='timeUnits="d"',
        UnitDefinitions=[
            defined("d", ("second", 86400, 0, 1)),
            defined("flux", ("mole", 1, -3, 1), ("second", 3600, 0, -1)),
        ],
        Parameters=['<parameter id="v" value="1" units="flux" constant="true"/>'],
    )
    model = imported(tmp_path, text).model
    assert (model.time.units, model.parameters["v"].units) == ("day", "(0.001 mole) hour-1")


def test_a_drawing_is_passed_over_and_the_file_says_so(tmp_path):
    assert (
        '"groups" changes no value' in imported(tmp_path, document(package("groups", "false"), **DECAY)).text
    )


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16", "ISO-8859-2"])
def test_the_declared_encoding_is_followed(tmp_path, encoding):
    text = f'<?xml version="1.0" encoding="{encoding}"?>\r\n' + document(model='name="mšice"', **DECAY)
    (tmp_path / "model.xml").write_bytes(text.encode(encoding))
    assert import_sbml(tmp_path / "model.xml").model.doc == "mšice"


def test_the_command_writes_the_same_model_and_replaces_nothing_unasked(tmp_path):
    source, out = saved(tmp_path, document(**DECAY)), tmp_path / "model.toml"
    out.write_text("mine")
    refused = command("import", source, cwd=tmp_path)
    assert (refused.returncode, "--force" in refused.stderr, out.read_text()) == (2, True, "mine")
    assert command("import", source, "-o", source, "--force").returncode == 2
    assert command("import", source, "-o", out, "--force").returncode == 0
    assert find_model(out) == find_model(source)


def test_it_is_not_taken_for_a_study(tmp_path):
    with pytest.raises(InputError, match='Write a study with model = "model.xml"'):
        cafetal.run(saved(tmp_path, document(**DECAY)))
