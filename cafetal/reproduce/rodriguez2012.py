"""Rodríguez, Cotes & Cure (2012): development times as a distributed delay."""

import numpy as np
import pandas as pd
import xarray as xr

import cafetal
from cafetal.reproduce.findings import Comparison, Paper, labelled

#: k, DEL, A and B of each stage, from the caption of Figura 5.
_NODES = {
    1: {
        "bud": (6, 683.99, 7.93, 1573.35),
        "fruit1": (8, 798.06, 7.92, 1573.35),
        "fruit2": (5, 1249.07, 2.98, 1949.14),
    },
    2: {
        "bud": (6, 654.46, 7.90, 1380.15),
        "fruit1": (4, 706.23, 6.96, 1949.14),
        "fruit2": (11, 1278.27, 4.43, 1949.14),
    },
}
#: Days in a stage by earlier field work, and the degree-days printed for them at each mean temperature.
_DURATIONS = {"fruit1": (56, {19: "504", 24: "784"}), "fruit2": (120, {19: "1071", 24: "1666"})}
_BASE = 10


def compute() -> Paper:
    paper = Paper(
        "Rodríguez, Cotes & Cure (2012)",
        "Development times of coffee buds and fruit",
        "The spreadsheet is the model delay_chain, and the curves of counts on a node are part of phenology.",
        {
            "Figura 5, the observed points": "They need field data, counts on two nodes, which the "
            "paper does "
            "not print. So the fits cannot be made again, and we draw the curves from the printed estimates.",
            "Figuras 1 and 2": "These are diagrams, with nothing to compute.",
        },
    )
    for part in (_sheet, _nodes, _durations):
        part(paper)
    return paper


def _sheet(paper: Paper) -> None:
    sheet = cafetal.run("delay_sheet")
    k, delay, cohort = int(sheet["k"]), float(sheet["DEL"]), float(sheet["cohort"])
    # The flow r_i is the outflow of the chain's first i sub-stages.
    lengths = np.arange(1, k + 1)
    flows = cafetal.run(
        {"model": "delay_chain", "table": pd.DataFrame({"k": lengths, "DEL": lengths * delay / k})}
    )
    flows["k"].attrs["long_name"] = "sub-stage, from the first to the last"
    flows["outflow"].attrs["long_name"] = "flow out of the sub-stage"
    paper.picture(
        "figura_3",
        "Figura 3, drawn rather than tabled. The flow out of each sub-stage of the spreadsheet.",
        cafetal.plot(flows.drop_vars("DEL"), "curves", show="outflow", title=f"The {k} flows of eq. 24"),
    )
    title = f"{k} sub-stages, and a mean time of {delay:g} degree-days"
    both = cafetal.plot(sheet, show=["outflow", "erlang"], title=title)
    paper.picture(
        "figura_4",
        "Figura 4. The chain's outflow, and the Erlang curve.",
        labelled(both, "Flow out of the stage (per degree-day)"),
    )
    columns = [sheet["time"], *flows["outflow"][:3], sheet["outflow"], sheet["erlang"], sheet["storage"]]
    rows = [0, 1, 2, 3, int(sheet["outflow"].argmax("time")), -1]
    paper.tables.append(
        Comparison(
            "Figura 3. The spreadsheet's first rows, its peak and its last row",
            ["degree-days", "r1", "r2", "r3", f"r{k}", "Erlang", "in the stage"],
            [[float(column[row]) for column in columns] for row in rows],
        )
    )
    printed = "1745.01036"
    paper.number(
        "Figura 3: r1 at the start",
        printed,
        flows["outflow"][0, 0],
        f"The printed value is what DEL = {k * cohort / float(printed):.2f} gives. The methods have "
        f"{delay:g}, "
        "which we use, and the formula beside the value has 19.91, which would give "
        f"{k * cohort / 19.91:.0f}.",
    )
    paper.number("Figura 3: individuals in the stage at the start", "10000", sheet["storage"][0])
    gap, peak = float(abs(sheet["outflow"] - sheet["erlang"]).max()), float(sheet["outflow_max"])
    paper.claim(
        "The chain and the Erlang curve are practically the same.",
        gap < 0.01 * peak,
        f"They are never more than {gap:.5f} apart. The outflow peaks at {peak:.5f}, after "
        f"{float(sheet.outflow_tmax):.2f} degree-days.",
    )


def _nodes(paper: Paper) -> None:
    for node, stages in _NODES.items():
        parameters = {
            f"{name}_{stage}": value
            for stage, row in stages.items()
            for name, value in zip(("k", "DEL", "A", "B"), row, strict=True)
        }
        result = cafetal.run({"model": "phenology", "parameters": parameters})
        longest = max(row[-1] for row in stages.values())
        # Each count takes its stage's name, and so its colour.
        on_node = result[["status"]].assign({stage: result[f"{stage}_count"] for stage in stages})
        counts = cafetal.plot(on_node.sel(time=slice(0, longest)), show=list(stages), title=f"Node {node}")
        paper.picture(
            f"figura_5_node_{node}",
            f"Figura 5, {'a, c and e' if node == 1 else 'b, d and f'}. Eq. 25 for node {node}, "
            "without the counts.",
            labelled(counts, "Number on a node"),
        )
        if node == 1:
            linked = cafetal.plot(
                result, show=list(stages), title=f"A cohort of {float(result.cohort):g} buds"
            )
            paper.picture(
                "linked_stages",
                "Beyond the paper: node 1's stages linked, each one's outflow feeding the next.",
                labelled(linked, "Number in the stage"),
            )


def _degree_days(days: int, temperature: float) -> float:
    time = pd.date_range("2001-01-01", periods=days)
    weather = xr.Dataset({"tmean": ("time", np.full(days, float(temperature)))}, {"time": time})
    return float(cafetal.degree_days(weather, base=_BASE).sum())


def _durations(paper: Paper) -> None:
    ranges = {}
    for stage, (days, cells) in _DURATIONS.items():
        ranges[stage] = [_degree_days(days, temperature) for temperature in cells]
        for (temperature, printed), ours in zip(cells.items(), ranges[stage], strict=True):
            paper.number(
                f"{stage}: degree-days in {days} days at {temperature} °C",
                printed,
                ours,
                f"The printed value is that of {days * float(printed) / ours:g} days.",
            )
    paper.number("fruit1: node 1's DEL beyond that range", "14", _NODES[1]["fruit1"][1] - ranges["fruit1"][1])
    (low, high), means = ranges["fruit2"], [stages["fruit2"][1] for stages in _NODES.values()]
    paper.claim(
        "Both nodes' mean times in fruit 2 lie within the range from earlier field work.",
        all(low <= mean <= high for mean in means),
        f"The range is {low:g} to {high:g} degree-days, and the printed means are {means[0]} and {means[1]}.",
    )
