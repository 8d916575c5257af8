"""Run the benchmarks from an empty compile cache, and write their tables and plot into the manual."""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from matplotlib.figure import Figure

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs" / "performance.md"
PACKAGES = ("numba", "numpy", "scipy", "heyoka", "diffrax", "jitcdde")


def figures(value):
    return f"{float(f'{value:.3g}'):,g}" if value < 1e5 else f"{float(f'{value:.3g}'):,.0f}"


def tables(report):
    machine, infos = report["machine_info"], [each["extra_info"] for each in report["benchmarks"]]
    cpu = machine["cpu"]
    vectors = next(
        (name for flag, name in (("avx512f", "AVX-512"), ("avx2", "AVX2")) if flag in cpu["flags"]), "no AVX2"
    )
    ratios = ["| Work | Speed of | Over that of | Ratio (range) | Target | |", "|---|---|---|---|---|---|"]
    speeds = ["| Work | By | A second | Error | Setting | Compiling, s |", "|---|---|---|---|---|---|"]
    for info in infos:
        for index, each in enumerate(info.get("ratios", ())):
            (ratio, low, high), least = each["ratio"], each["least"]
            verdict = f"{figures(least)} | {'met' if ratio >= least else '**missed**'}" if least else " | "
            spread = f" ({figures(low)} to {figures(high)})" if low < high else ""
            ratios.append(
                f"| {info['title'] * (not index)} | {each['first']} | {each['second']} | "
                f"{figures(ratio)}{spread} | {verdict} |"
            )
        for index, row in enumerate(info.get("rows", ())):
            error, compiling = (
                format(row[key], form) if row[key] else ""
                for key, form in (("error", ".0e"), ("compiling", ".1f"))
            )
            speeds.append(
                f"| {info['title'] * (not index)} | {row['name']} | {figures(row['speed'])} "
                f"{info['unit']} | {error} | {row['setting']} | {compiling} |"
            )
    hardware = (
        f"Measured on {cpu['count']} cores of an {cpu['brand_raw']} with {vectors}, "
        f"Python {machine['python_version']}, " + ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    )
    notes = [f"- {note}" for info in infos for note in info.get("notes", ())]
    return "\n\n".join([f"{hardware}.", "\n".join(ratios), "\n".join(notes), "\n".join(speeds)])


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


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "--out", type=Path, default=PAGE.parent, help="the folder to write to, in place of docs"
    )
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
        report = json.loads(found.read_text())
    (arguments.out / "images").mkdir(parents=True, exist_ok=True)
    work_precision(report, arguments.out / "images" / "work-precision.png")
    before, _, after = re.split(
        r"(?<=<!-- results -->\n)|(?=<!-- end of results -->)", PAGE.read_text("utf-8")
    )
    (arguments.out / PAGE.name).write_text(f"{before}{tables(report)}\n{after}", "utf-8")
    sys.exit(status)


if __name__ == "__main__":
    main()
