"""A name is the same whether its accents are part of their letters (NFC) or follow them (NFD)."""

import numpy as np
import pandas as pd
import pytest

import cafetal
from cafetal.io.tables.table import read_table
from tests.analysis.fitting.published import logistic
from tests.helpers import assert_same_values, heading
from tests.studies.regions import run, station_table, study

NFC, NFD = "La Pe\u00f1a", "La Pen\u0303a"
pytestmark = pytest.mark.filterwarnings("error::cafetal.ResultWarning")


@pytest.fixture(params=["frame", "csv", "xlsx"])
def saved(request, tmp_path):
    def saved(frame):
        path = tmp_path / f"table.{request.param}"
        if request.param == "csv":
            frame.to_csv(path, index=False)
        elif request.param == "xlsx":
            frame.to_excel(path, index=False, sheet_name=NFD)
        return frame if request.param == "frame" else path

    return saved


@pytest.mark.parametrize(("stored", "asked"), [(NFC, NFD), (NFD, NFC)])
def test_columns_labels_and_codes(stored, asked, saved):
    frame = pd.DataFrame({stored: [1, 2], stored.lower(): [3, 4], "farm": [NFC, NFD], "x": ["5", stored]})
    table = read_table(saved(frame), missing=[asked], sheet=asked)
    assert table.numbers(asked).tolist() == [1, 2]
    assert table.text("farm").tolist() == [NFC, NFC]
    np.testing.assert_array_equal(table.numbers("x"), [5, np.nan])


def test_groups_of_a_fit(saved):
    days = np.arange(0, 70, 7)
    frame = pd.DataFrame({"plot": [NFC, NFD] * 5, "day": days, "infection": logistic(days, 0.01, 0.1)})
    best = cafetal.fit("logistic", saved(frame), group="plot", bootstrap=5, starts=64)
    assert (best["group"].values.tolist(), best["points"].values.tolist()) == ([NFC], [10])
    forecast = cafetal.run({"model": "logistic", "fit": {"path": best, "group": NFD}, "members": 2})
    np.testing.assert_allclose(forecast["r"], 0.1, rtol=1e-5)


def test_stations(saved):
    table, time = station_table().query("Estación != '=Alto'"), {"start": "2021-01-03", "end": 20}
    renamed = table.replace({"El Rosario": NFC})
    mixed = renamed.copy()
    mixed.loc[mixed.index[mixed["Estación"] == NFC][::2], "Estación"] = NFD
    result = run(study({"path": saved(mixed)}, time=time))
    assert_same_values(result, run(study(renamed, time=time)))
    assert NFC.lower() in heading(cafetal.plot(result, at={"station": NFD})).replace(NFD.lower(), NFC.lower())


@pytest.mark.parametrize(("declared", "used"), [(NFC, NFD), (NFD, NFC)])
def test_the_labels_of_an_array(declared, used, tmp_path):
    path = tmp_path / f"{used}.csv"  # whose name must stay as it is
    path.write_text(f"low,1\n{used},2\n", "utf-8")
    model = {
        "dimensions": {"plot": [declared, "low"]},
        "parameters": {"r": {"dims": ["plot"], "default": 0}},
        "states": {"u": {"dims": ["plot"], "initial": 0, "rate": "r"}},
        "terms": {"one": f'u["{used}"]'},
    }
    output = {"summaries": ["one_final", "u_final"]}
    given = {"r": {"path": str(path)}}
    result = cafetal.run({"model": model, "parameters": given, "time": {"end": 1}, "output": output})
    assert float(result["one_final"]) == pytest.approx(2)
    assert "pe" in heading(cafetal.plot(result, at={"plot": used}))
    with pytest.raises(cafetal.InputError, match="is there twice"):
        cafetal.run({"model": model | {"dimensions": {"plot": [NFC, NFD]}}})
