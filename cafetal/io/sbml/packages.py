"""The packages of level 3. Submodels are merged, drawings are passed over, and the rest are refused."""

import libsbml

from cafetal.errors import InputError
from cafetal.io.sbml.document import first_error
from cafetal.io.sbml.scan import PACKAGE

#: These arrange a model for the eye, and change none of its values.
_DRAWINGS = {"layout", "render", "groups"}
MAX_MERGED_ELEMENTS = 20_000
MAX_SUBMODEL_DEPTH = 10


def resolve_packages(document: libsbml.SBMLDocument) -> list[str]:
    """Leave the document with one plain model. Gives remarks for the head of the model file."""
    namespaces = document.getNamespaces()
    uris = map(namespaces.getURI, range(namespaces.getLength()))
    used = {found[1] for uri in uris if (found := PACKAGE.search(uri))}
    if unknown := sorted(used - _DRAWINGS - {"comp"}):
        raise InputError(
            f'the SBML package "{unknown[0]}" is not supported. Export the model as core SBML, without it.'
        )
    remarks = [
        f'The package "{name}" changes no value, and is left out.' for name in sorted(used & _DRAWINGS)
    ]
    if "comp" in used:
        _merge_submodels(document)
        remarks.append("Submodels are merged: x in the submodel A is named A__x.")
    return remarks


def _merge_submodels(document: libsbml.SBMLDocument) -> None:
    definitions = document.getPlugin("comp")
    if definitions is None:
        raise InputError('this version of the SBML package "comp" is not supported. Export with version 1.')
    for outside in definitions.getListOfExternalModelDefinitions():
        raise InputError(
            f'submodel "{outside.getId()}": a model in another file is not supported. '
            "Export the model flattened, as one file."
        )
    _merged_size(document.getModel(), definitions, depth=0)
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        raise InputError(
            f"its submodels cannot be merged. {first_error(document)} Export the model flattened."
        )


def _merged_size(model: libsbml.Model, definitions: libsbml.CompSBMLDocumentPlugin, depth: int) -> int:
    """A few definitions that each hold several of the next would fill the memory, so count first."""
    size = 1 + model.getListOfAllElements().getSize()
    for submodel in model.getPlugin("comp").getListOfSubmodels():
        definition = definitions.getModelDefinition(submodel.getModelRef())
        if definition is None:
            raise InputError(f'submodel "{submodel.getId()}": its model is not defined. Add the definition.')
        if depth < MAX_SUBMODEL_DEPTH:
            size += _merged_size(definition, definitions, depth + 1)
        if depth == MAX_SUBMODEL_DEPTH or size > MAX_MERGED_ELEMENTS:
            raise InputError(
                f'submodel "{submodel.getId()}": submodels may nest {MAX_SUBMODEL_DEPTH} deep, and hold '
                f"{MAX_MERGED_ELEMENTS:,} elements in all. Use fewer."
            )
    return size
