"""The page, in a real browser, and the figures."""

import os
import shutil

import pytest
from support import EXAMPLES, UNIFORM, command, example, scenario

import probitflow as pf

MARKUP = "</script><img src=x onerror=alert(1)>$\\frac{$"
SMALL_SEARCH = {"method": "grid", "grid_points": 4, "final_tolerance": 0.02}


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None and not os.environ.get("CI"):
        pytest.skip("the pages were not opened in a browser: Chromium is not installed")
    playwright = pytest.importorskip(
        "playwright.sync_api", reason='the browser tests need pip install ".[dev]"'
    )
    quiet = ["background-networking", "component-update", "sync", "quic"]
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=program, args=[f"--disable-{each}" for each in quiet]
        )


@pytest.fixture
def show(browser, tmp_path):
    """Opens a result's page, and fails on any error, dialog or request that it makes."""
    page, faults = browser.new_page(), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on(
        "request",
        lambda request: (
            request.url.startswith("data:")
            or request.is_navigation_request()
            or faults.append(request)
        ),
    )

    def show(result):
        result.save(tmp_path / "out")
        page.goto((tmp_path / "out/report.html").as_uri())
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
        return page

    yield show
    page.close()
    assert faults == []


def hover_over(page, link):
    page.fill("#find", str(link))
    page.locator("#map").hover(position={"x": 12, "y": 12})
    page.locator("#map").hover()
    return page.inner_text("#tip")


def tolled_city():
    cordon = {"nodes": list(range(180, 230)), "entry_toll": 1, "speed_range": [30, 60]}
    classes = [{"name": "car", "scale": 0.9}, {"name": "van", "scale": 0.1}]
    settings = {"value_of_time": UNIFORM, "cordons": [cordon], "classes": classes}
    return example(
        "city",
        settings | {"solver.tolerance": 0.05, "capacity_limits": [{"link": 5, "limit": 900}]},
    )


KINDS = {
    "assignment": (lambda: pf.assign(tolled_city()), "Capacity-limited links"),
    "exact": (lambda: pf.assign(example("thesis-1", {"perception.variance": 0})), "no coordinates"),
    "entry": (
        lambda: pf.design(
            example(
                "orchard-road", {"design": SMALL_SEARCH | {"uniform": True, "toll_range": [1, 3]}}
            )
        ),
        "each time they enter",
    ),
    "per-km": (
        lambda: pf.design(example("orchard-per-km", {"design": SMALL_SEARCH})),
        "for each km driven in",
    ),
    "distance": (
        lambda: pf.design(
            example("orchard-distance", {"design": SMALL_SEARCH | {"intervals": [1, 1]}})
        ),
        "each visit to",
    ),
    "comparison": (
        lambda: pf.compare(
            *(pf.assign(example("orchard-road", {"cordons.1.entry_toll": toll})) for toll in (0, 2))
        ),
        "Settings that differ",
    ),
}


@pytest.mark.xdist_group("browser")
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_page_loads_and_shows_a_link(show, kind):
    make, expected = KINDS[kind]
    result = make()
    page = show(result)
    assert expected in page.inner_text("main")
    assert page.locator(".warning").count() == 0
    column, label = ("flow_b", "Traffic after") if kind == "comparison" else ("flow", "Traffic")
    link = result.links.loc[result.links[column].idxmax()]
    tip = hover_over(page, int(link.link_id))
    assert f"Link {link.link_id:.0f}, from {link.from_node:.0f} to {link.to_node:.0f}" in tip
    label = "Traffic after" if "design" in result.tables else label
    shown = tip.split(f"{label}: ")[1].split()[0].replace(",", "")
    assert float(shown) == pytest.approx(link[column], rel=0.03)

    before = page.locator("#map").screenshot()
    page.mouse.wheel(0, -300)
    page.mouse.down()
    page.mouse.move(300, 300)
    page.mouse.up()
    assert page.locator("#map").screenshot() != before
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.xdist_group("browser")
def test_markup_shows_as_text_and_an_unconverged_run_warns(show, town):
    name = "<b onclick=alert(1)>.csv"
    (town / name).write_text(
        f"link_id,from_node,to_node,free_flow_time,capacity,length,count,tol\n{MARKUP},1,2,3,900,2,50,\nb,3,2,1,900,1,9,\n"
    )
    cordons = [{"name": MARKUP, "nodes": [1, 2], "speed_range": [5, 50]}]
    with pytest.warns(pf.ConvergenceWarning):
        result = pf.assign(
            pf.read_scenario(
                town, {"network.path": name, "cordons": cordons, "solver.max_iterations": 2}
            )
        )
    page = show(result)
    text = page.inner_text("main")
    assert f"Traffic in and out of {MARKUP}" in text
    assert f"{name}: ignored" in text
    assert "RMSE" in text
    assert "Not converged" in page.inner_text("#warnings")
    assert hover_over(page, MARKUP).startswith(f"Link {MARKUP},")
    assert "<img" not in result._repr_html_()


@pytest.mark.slow
def test_the_page_can_be_left_out_and_written_later(tmp_path):
    command(
        "assign", EXAMPLES / "orchard-road", "--out", tmp_path / "a", "--set=output.report=false"
    )
    command("assign", EXAMPLES / "orchard-road", "--out", tmp_path / "b")
    assert not (tmp_path / "a/report.html").exists()
    assert command("report", tmp_path / "a").returncode == 0
    assert (tmp_path / "a/report.html").read_bytes() == (tmp_path / "b/report.html").read_bytes()
    assert command("assign", EXAMPLES / "thesis-1", "--out", tmp_path / "a").returncode == 0
    assert command("report", tmp_path).returncode == 2


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_figures_for_papers(tmp_path, suffix, start):
    figures = pf.assign(tolled_city()).figures()
    assert list(figures) == ["map", "cordons", "benefit", "who_pays", "convergence"]
    for name, figure in figures.items():
        figure.savefig(tmp_path / f"{name}.{suffix}")
        assert (tmp_path / f"{name}.{suffix}").read_bytes().startswith(start)


def test_even_one_link_with_no_time_gets_a_page(tmp_path):
    pf.assign(scenario([(1, 2, 0, 9)], [(1, 2, 1)])).save(tmp_path)
    assert "Minutes for a mean trip" in (tmp_path / "report.html").read_text()
