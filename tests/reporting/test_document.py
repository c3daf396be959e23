import base64
import re
from html.parser import HTMLParser

import docx
import numpy as np
import pytest
from matplotlib import pyplot

import bayes_psmi as bp
from bayes_psmi.messages.numbers import mean_and_sd, percent
from bayes_psmi.reporting import report
from bayes_psmi.reporting.sections import SECTIONS
from bayes_psmi.sensitivity.confounding import e_value
from bayes_psmi.sensitivity.delta import delta_sensitivity
from tests.cohorts import altered, estimate_on, fixed_frames, paper_cohort
from tests.reporting import results


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.images, self.text = set(), {}, ""
        self.source = path.read_text(encoding="utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.text += " "
        if tag == "img":
            kind, content = dict(attrs)["src"].split(",")
            assert kind == "data:image/svg+xml;base64"
            self.images[dict(attrs)["alt"].partition(". ")[2]] = base64.b64decode(content).decode()

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    result = altered(results.sampled(), versions={"bayes-psmi": "0.0.7", "numpy": "1.2.3"})
    findings = [e_value(result), delta_sensitivity(result, "x1", [-1, 1], random_seed=1)]
    path = tmp_path_factory.mktemp("report") / "report.html"
    assert report(result, str(path), sensitivity=findings) == path
    return result, findings, Page(path)


def test_the_answer_and_warnings_come_first(full):
    result, _, page = full
    top = page.text[: page.text.index("Baseline characteristics")]
    shown = re.search(r"Risk ratio\s+(\S+)\s+(\S+) to (\S+)", top).groups()
    expected = result.summary().loc[("MIte", "RR"), ["estimate", "lower", "upper"]]
    np.testing.assert_allclose(np.array(shown, dtype=float), expected, atol=0.005)
    assert result.warnings
    assert all(warning[:15] in top for warning in result.warnings)
    assert all(note[:15] in page.text for note in result.notes)


def test_the_baseline_table_shows_the_data(full):
    result, _, page = full
    arms = result.study.data.groupby("z").x2
    shown = re.search(
        r"x2, mean \(SD\)\s+0\s+\S+ \S+\s+(\S+) \((\S+)\)\s+(\S+) \((\S+)\)", page.text
    ).groups()
    expected = arms.agg(["mean", "std"]).loc[[1, 0]].to_numpy().ravel()
    np.testing.assert_allclose(np.array(shown, dtype=float), expected, atol=0.005)
    assert re.search(rf"Participants\s+300\s+{arms.size()[1]}\s+{arms.size()[0]}", page.text)


def test_the_report_has_every_plot_and_sensitivity_analysis(full):
    _, findings, page = full
    assert len(page.images) == 7 + len(findings)
    assert all(finding.verdict in page.text for finding in findings)


def test_the_seed_and_versions_are_those_that_made_the_result(full):
    assert re.search(r"Seed 1\s", full[2].text)
    assert "bayes-psmi 0.0.7, numpy 1.2.3" in full[2].text


def test_the_report_needs_no_other_file(full):
    page = full[2]
    assert not page.tags & {"script", "link", "iframe", "object", "a"}
    assert not re.search(r"https?:|url\(|@import", page.source)
    assert not any(re.search(r'href="(?!#)', image) for image in page.images.values())


def test_labels_and_the_title_stay_text(tmp_path):
    page = Page(report(results.hostile(), tmp_path / "r.html", title="</title><u>A & B"))
    assert not page.tags & {"script", "i", "u"}
    for text in (results.MARKUP, results.MATHS, "{{ 7 * 7 }}", "</title><u>A & B", r"a\x1b[31mb"):
        assert text in page.text
    assert "\x1b" not in page.source
    assert not any("<script" in image for image in page.images.values())


def test_nothing_of_a_single_row_is_written(tmp_path):
    data = paper_cohort(300, gaps=False).assign(name="Surname")
    data.index = [f"patient-{k}" for k in range(300)]
    data.iloc[:40, 0] = data.iloc[50, 1] = np.nan
    data.iloc[60, 0] = 7.654321
    page = Page(report(estimate_on(data, fixed_frames(data)), tmp_path / "r.html"))
    for text in (page.text, *page.images.values()):
        assert not re.search(r"patient-|Surname|(?<!\d)7\.654(3|\b)", text)
    assert all(image.count("<use") < 100 for image in page.images.values())
    assert "x2" not in page.images["Observed and imputed values"]
    assert "too few people: x2." in page.text


def test_without_gaps_the_report_is_short_and_repeatable(tmp_path):
    first, second = (Page(report(results.without_gaps(), tmp_path / "r.html")) for _ in range(2))
    assert len(first.images) == 3
    assert "imputations" not in first.text
    assert first.source == second.source


def test_a_failure_leaves_the_old_report(tmp_path, monkeypatch):
    def interrupt(result):
        raise KeyboardInterrupt

    path = tmp_path / "r.html"
    path.write_text("old")
    monkeypatch.setitem(SECTIONS, "Methods", interrupt)
    with pytest.raises(KeyboardInterrupt):
        report(results.without_gaps(), path)
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "old")]


def test_bad_arguments_are_refused_and_nothing_is_written(tmp_path):
    result, path = results.without_gaps(), tmp_path / "r.html"
    for target, options, message in [
        (tmp_path / "absent" / "r.html", {}, "no folder"),
        (tmp_path, {}, "folder"),
        (tmp_path / "r.pdf", {}, "or .docx"),
        (path, {"min_count": 2.5}, "min_count must be a whole number"),
        (path, {"min_count": 299}, "An arm has fewer"),
        (path, {"title": 3}, "title must be text"),
        (path, {"sensitivity": "e_value"}, "not str"),
        (path, {"sensitivity": e_value(results.from_frames())}, "another result"),
    ]:
        with pytest.raises(bp.InputError, match=message):
            report(result, target, **options)
    assert not list(tmp_path.iterdir())


def test_small_numbers_are_not_rounded_away():
    assert [percent(value) for value in (0, 0.01, 12.34, np.nan)] == ["0.0", "<0.1", "12.3", "-"]
    assert [percent(99.99), percent(100)] == [">99.9", "100.0"]
    assert mean_and_sd(0.001234, 0.000456, 0.000456) == "0.001234 (0.000456)"
    assert mean_and_sd(12345.6, 789.1, 789.1) == "12,346 (789)"
    assert mean_and_sd(2e-9, np.nan, np.nan) == "2.000e-09 (-)"


def test_the_word_file_has_the_same_content_in_real_tables_and_styles(full, tmp_path):
    result, findings, page = full
    word = docx.Document(report(result, tmp_path / "r.DOCX", sensitivity=findings))
    assert pyplot.get_fignums() == []
    flat = " ".join(page.text.split())
    rows = [" ".join(cell.text for cell in row.cells) for t in word.tables for row in t.rows]
    texts = [*rows, *(each.text for each in word.paragraphs if not each.runs[1:])]
    assert [text for text in texts if " ".join(text.split()) not in flat] == []
    assert len(rows) == page.source.count("<tr")
    assert len(word.inline_shapes) == len(page.images)
    for level in (1, 2):
        headings = [each.text for each in word.paragraphs if each.style.name == f"Heading {level}"]
        found = re.findall(rf"<h{level + 1}>(.*)</h", page.source)
        assert headings == [text.replace("&#39;", "'") for text in found]


def test_word_has_what_is_set_in_its_xml(tmp_path):
    word = docx.Document(report(results.hostile(), tmp_path / "r.docx"))
    header, *_, last = word.element.xpath("(//w:tbl)[1]/w:tr")

    def tags(element, path):
        return [each.tag.partition("}")[2] for each in element.xpath(path)]

    assert tags(header, "*[1]/*") == ["cantSplit", "tblHeader"]
    assert tags(last, "*[1]/*") == ["cantSplit"]
    assert tags(header, "w:tc[1]/w:tcPr/w:tcBorders/*") == ["top", "bottom"]
    assert tags(last, "w:tc[1]/w:tcPr/w:tcBorders/*") == ["bottom"]
    assert word.tables[0].cell(0, 0).paragraphs[0].style.name == "Table Text"
    assert word.styles["Heading 1"].element.xpath(".//w:rFonts/@*") == ["Arial", "Arial"]
    assert len(word.element.xpath("//wp:docPr/@descr")) == len(word.inline_shapes) > 0


def test_labels_stay_text_in_word(tmp_path):
    word = docx.Document(report(results.hostile(), tmp_path / "r.docx", title="<w:p/>\x00 & B"))
    assert word.paragraphs[0].text == r"<w:p/>\x00 & B"
    cells = {row.cells[0].text for table in word.tables for row in table.rows}
    assert {results.MARKUP, results.MATHS, r"a\x1b[31mb"} <= cells


def test_no_code_is_shown_and_every_citation_has_its_reference(full):
    text = full[2].text[full[2].text.index("Main result") :]
    assert not re.search(r"\(s\)|\bbp\.|result\.\w|\w_\w|\w=|None|True|NaN", text)
    methods, _, references = text.partition(" References")
    cited = re.findall(r"\(([A-Z][\w-]+)[\w .]* (\d{4})\)", methods)
    assert {("Leyrat", "2019"), ("VanderWeele", "2017"), ("Rubin", "1987")} <= set(cited)
    assert all(re.search(rf"{name} [^\n]*{year};?[^\n]*doi:", references) for name, year in cited)
    assert references.count("doi:") == len(set(cited))
