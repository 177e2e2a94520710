"""Figures for papers, and writing the page."""

import pytest
from support import EXAMPLES, command, example, scenario

import probitflow as pf


def test_figures_for_papers(tmp_path):
    figures = pf.assign(example("city", {"solver.tolerance": 0.05}), workers=1).figures()
    assert list(figures) == ["map", "cordons", "benefit", "who_pays", "convergence"]
    starts = [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")] * 2
    for (name, figure), (suffix, start) in zip(figures.items(), starts, strict=False):
        figure.savefig(tmp_path / f"{name}.{suffix}")
        assert (tmp_path / f"{name}.{suffix}").read_bytes().startswith(start)


def test_even_one_link_with_no_time_gets_a_page(tmp_path):
    pf.assign(scenario([(1, 2, 0, 9)], [(1, 2, 1)])).save(tmp_path)
    assert "Minutes for a mean trip" in (tmp_path / "report.html").read_text(encoding="utf-8")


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
