"""Run the benchmarks from an empty compile cache, print their ratios, and write them into the manual.

Other arguments go to pytest. `-m solvers` picks the solvers' speeds and compile times, and `-k NAME` picks by
name. Such a part of the benchmarks leaves the manual alone.
"""

import argparse
import itertools
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from matplotlib.figure import Figure

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs" / "performance.md"
PACKAGES = ("numba", "numpy", "scipy", "heyoka", "diffrax", "jitcdde", "rebop", "pypomp")


def figures(value):
    return f"{float(f'{value:.3g}'):,g}" if value < 1e5 else f"{float(f'{value:.3g}'):,.0f}"


def ratio_row(title, first, second, ratio, least=None, most=None):
    middle, low, high = ratio
    spread = f" ({figures(low)} to {figures(high)})" if low < high else ""
    target = figures(least) if least else f"at most {figures(most)}" if most else ""
    met = middle >= least if least else most and middle <= most
    verdict = ("met" if met else "**missed**") if target else ""
    return f"| {title} | {first} | {second} | {figures(middle)}{spread} | {target} | {verdict} |"


def group_row(group, infos):
    """The geometric mean of each benchmark's first ratio. Only a whole group is held to its target."""
    ratios = [info["ratios"][0] for info in infos]
    middles = [each["ratio"][0] for each in ratios]
    return ratio_row(
        f"Geometric mean of {len(infos)} {group['title']}",
        ratios[0]["first"],
        ratios[0]["second"],
        (statistics.geometric_mean(middles), min(middles), max(middles)),
        group["least"] if len(infos) == group["size"] else None,
    )


def ratio_table(infos):
    lines = ["| Work | Speed of | Over that of | Ratio (range) | Target | |", "|---|---|---|---|---|---|"]
    for group, run in itertools.groupby(infos, lambda info: info.get("group")):
        alike = list(run)
        for info in alike:
            ratios = enumerate(info.get("ratios", ()))
            lines += [ratio_row(info["title"] * (not index), **each) for index, each in ratios]
        if group:
            lines.append(group_row(group, alike))
    return "\n".join(lines)


def without_targets(table):
    """The last two columns are for developers, and stay out of the manual."""
    return "\n".join(line.rsplit("|", 3)[0] + "|" for line in table.splitlines())


def speed_table(infos):
    lines = ["| Work | By | A second | Error | Setting | Compiling, s |", "|---|---|---|---|---|---|"]
    for info in infos:
        for index, row in enumerate(info.get("rows", ())):
            error, compiling = (
                format(row[key], form) if row[key] else ""
                for key, form in (("error", ".0e"), ("compiling", ".1f"))
            )
            lines.append(
                f"| {info['title'] * (not index)} | {row['name']} | {figures(row['speed'])} "
                f"{info['unit']} | {error} | {row['setting']} | {compiling} |"
            )
    return "\n".join(lines)


def tables(report, targets=True):
    machine, infos = report["machine_info"], [each["extra_info"] for each in report["benchmarks"]]
    cpu = machine["cpu"]
    vectors = next(
        (name for flag, name in (("avx512f", "AVX-512"), ("avx2", "AVX2")) if flag in cpu["flags"]), "no AVX2"
    )
    hardware = (
        f"Measured on {cpu['count']} cores of an {cpu['brand_raw']} with {vectors}, "
        f"Python {machine['python_version']}, " + ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    )
    notes = [f"- {note}" for info in infos for note in info.get("notes", ())]
    ratios = ratio_table(infos) if targets else without_targets(ratio_table(infos))
    return "\n\n".join([f"{hardware}.", ratios, "\n".join(notes), speed_table(infos)])


def work_precision(report, path):
    figure = Figure((6.4, 4), layout="constrained")
    axes = figure.subplots()
    for each in report["benchmarks"]:
        styles = zip(
            each["extra_info"].get("curves", {}).items(),
            "osD^",
            ("#0072B2", "#D55E00", "#009E73", "#555555"),
            strict=False,
        )
        for (name, points), marker, colour in styles:
            axes.loglog(*zip(*points, strict=True), marker=marker, color=colour, label=name)
    axes.set(
        xlabel="largest relative error of S_final",
        ylabel="members a second, on one core",
        title="SIR, Escenario 3",
    )
    axes.grid(alpha=0.3)
    if axes.lines:
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
        figure.savefig(path, dpi=110)


def write_page(report, folder):
    (folder / "images").mkdir(parents=True, exist_ok=True)
    work_precision(report, folder / "images" / "work-precision.png")
    before, _, after = re.split(
        r"(?<=<!-- results -->\n)|(?=<!-- end of results -->)", PAGE.read_text("utf-8")
    )
    (folder / PAGE.name).write_text(f"{before}{tables(report, targets=False)}\n{after}", "utf-8")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--out", type=Path, help="the folder to write the page to, in place of docs")
    arguments, for_pytest = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as scratch:
        found = Path(scratch, "report.json")
        command = [
            sys.executable,
            "-m",
            "pytest",
            "benchmarks",
            "-q",
            "--benchmark-quiet",
            f"--benchmark-json={found}",
        ]
        env = os.environ | {"CAFETAL_CACHE": scratch, "OPENBLAS_NUM_THREADS": "1"}
        for forced in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):  # these would slow the NumPy peers
            env.pop(forced, None)
        status = subprocess.run([*command, *for_pytest], cwd=ROOT, env=env, check=False).returncode
        if not found.exists() or not found.stat().st_size:  # no benchmark finished
            sys.exit(status or 1)
        report = json.loads(found.read_text())
    print(tables(report))
    if arguments.out or not for_pytest:
        write_page(report, arguments.out or PAGE.parent)
    sys.exit(status)


if __name__ == "__main__":
    main()
