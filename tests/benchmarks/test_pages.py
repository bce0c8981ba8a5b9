import pytest

from benchmarks.contents import PAGES
from benchmarks.pages import DOCS, claims_table, section_text, write_claims, write_section
from benchmarks.support import Figure
from benchmarks.targets import verdict


@pytest.mark.parametrize(
    ("value", "target", "expected"),
    [
        (35.5, "at most 35.5", "met"),
        (35.5, "under 35.5", "**missed**"),
        (10_374, "at least 15,000", "**missed**"),
        (0.36, "at least 0.34; aim 0.37", "met, short of the aim"),
        (0.75, "0.77-0.83", "**missed**"),
        (0.8, "0.77-0.83", "met"),
        (1, "0", "**missed**"),
        ("no", "yes", "**missed**"),
        (float("nan"), "at most 1", "**missed**"),
        (3, "better than before", "**missed**"),
        (3, "", ""),
    ],
)
def test_a_target_is_met_only_if_the_figure_shows_it(value, target, expected):
    assert verdict(Figure("figure", value, "real", target)) == expected


def test_a_claim_names_its_missed_figures(tmp_path):
    (tmp_path / "benchmarks.md").write_text("| Question | Claim | Data | Result |\n\nMore\n")
    figures = [Figure("Time, s", 70, "simulated", "under 60"), Figure("Memory", 1, "simulated", "under 2")]
    write_section("demo", section_text("demo", "How.", figures), tmp_path)
    write_claims(tmp_path)
    assert "| simulated | **missed** 1 of 2: Time, s |\n\nMore" in (tmp_path / "benchmarks.md").read_text()


def test_the_table_of_claims_agrees_with_the_pages():
    assert claims_table() in (DOCS / "benchmarks.md").read_text()


def test_every_benchmark_has_its_place_in_the_manual():
    modules = (DOCS.parent / "benchmarks").glob("*.py")
    with_figures = {module.stem for module in modules if "\ndef figures(" in module.read_text()}
    assert {section.benchmark for page in PAGES for section in page.sections} == with_figures
