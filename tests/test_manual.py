"""The manual's examples run, and give the answers that its pages state."""

import doctest
import inspect
import re
from pathlib import Path

import pytest
import xarray as xr

import cafetal
from cafetal.kernels.status import Status
from tests.manual import PAGES, ROOT, blocks, follow, pictures

RECIPES = [page for page in PAGES if page.parent.name == "recipes"]


def readme_answers():
    damage = xr.load_dataset("spray.nc").damage_mean
    return [f"near day {damage.idxmin():.0f},", f"about {10 * damage.min():.0f} in 10"]


def tutorial_answers():
    return [f"about 1 member in {1 / xr.load_dataset('unsure.nc').severe_mean:.0f}."]


def outbreak_answers():
    chance = xr.load_dataset("outbreak.nc").outbreak_mean
    return [f"from {chance.sel(I0=1):.2f} with one infested tree to {chance.sel(I0=200):.2f} with 200"]


def spraying_answers():
    low, high = (xr.load_dataset("scouting.nc").sel(kill=0.6, threshold=each) for each in (100, 400))
    assert 3 < high.pests_mean / low.pests_mean < 4
    return [f"100 takes {low.spray_count:.0f} sprays and one of 400 takes {high.spray_count:.0f}."]


def releases_answers():
    best = xr.load_dataset("releases.nc")
    return [
        f"about {best.objective.round(-2):,.0f} wasps",
        f"{best.first_size.round(-2):,.0f} near day {best.first_time:.0f}",
        f"{best.second_size.round(-2):,.0f} near day {best.second_time:.0f}",
        f"the borers pass {best.borers_baseline.max() // 1000:.0f},000",
    ]


def counts_answers():
    fit = xr.load_dataset("traps.nc")
    return [f"is {fit.r:.3f} a day", f"{fit.r_low:.2f} to {fit.r_high:.2f}", f"near {fit.K.round(-1):.0f}."]


def forecast_answers():
    fit, ahead = xr.load_dataset("sites.nc"), xr.load_dataset("weeks_ahead.nc")
    return [
        f"`R0` is {fit.R0:.1f}, with a 95% interval of {fit.R0_low:.1f} to {fit.R0_high:.1f}",
        f"about 1 in {1 / (ahead.infection_total_final > 2000).mean():.0f}.",
    ]


def warming_answers():
    gained = xr.load_dataset("warming.nc").generations_final.diff("temperature_offset")
    return [f"up to {gained.max():.1f} generations"]


def cycles_answers():
    scan = xr.load_dataset("cycles.nc").sel(eggs=8)
    return [f"settle at {scan.flies_eq[0]:,.0f} while `tau` is below {scan.tau_critical:.3f} days"]


#: For a page, the phrases that it must hold, worked out from the results that its commands wrote.
ANSWERS = {
    "README": readme_answers,
    "tutorial": tutorial_answers,
    "outbreak": outbreak_answers,
    "spraying": spraying_answers,
    "releases": releases_answers,
    "counts": counts_answers,
    "forecast": forecast_answers,
    "warming": warming_answers,
    "cycles": cycles_answers,
}


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[pytest.mark.slow] if page in RECIPES else [])
        for page in filter(blocks, PAGES)
    ],
)
def test_examples_run_and_give_the_stated_answers(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(page)
    text = " ".join(page.read_text("utf-8").split())
    for phrase in ANSWERS.get(page.stem, list)():
        assert phrase in text
    if page in RECIPES or page.stem in ANSWERS:
        assert pictures(page)
        assert all(Path(each.name).exists() for each in pictures(page))


def test_one_page_lists_the_statuses_as_the_code_has_them():
    rows = {
        page.name: re.findall(r"^\| (\d+) \| `(\w+)` \|", page.read_text("utf-8"), re.M) for page in PAGES
    }
    listed = {name: found for name, found in rows.items() if found}
    assert listed == {"results.md": [(str(each.value), each.name.lower()) for each in Status]}


def test_the_readme_leads_to_every_page_and_every_picture_is_shown():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []
    shown = {each.resolve() for page in PAGES for each in pictures(page)}
    assert shown == {each.resolve() for each in (ROOT / "docs" / "images").iterdir()}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)(?:#([^)]+))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


@pytest.mark.parametrize(
    "name", ["Model", "Study", "degree_days", "fit", "plot", "prepare", "read_weather", "run"]
)
def test_docstrings_name_every_argument_and_their_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = getattr(cafetal, name)
    for argument in inspect.signature(public).parameters if inspect.isfunction(public) else ():
        assert f" {argument}: " in public.__doc__
    outcome = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(public.__doc__, {}, name, "", 0)
    )
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
