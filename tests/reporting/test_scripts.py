"""Labels in any script, and with the spaces and joiners that those need."""

import html

import docx
import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from PIL import Image, features

import bayes_psmi as bp
from bayes_psmi.messages import legible, printable, refusal, say
from bayes_psmi.reporting import fonts
from bayes_psmi.reporting.style import new_figure, without_pyplot
from bayes_psmi.reporting.writers import raster
from tests.cohorts import paper_cohort

KEPT = "\xa0\u202f\u2009\u3000\u200c\u200d\u200f\xad"
SPELLED_OUT = "\x00\x07\x1b\r\n\x7f\x85\x9b\u2028\u202e\u2066\ud800\uffff"
RARE = "\U00030edd"


def test_spaces_and_joiners_are_kept_and_controls_are_spelled_out():
    assert printable(KEPT) == legible(repr(KEPT))[1:-1] == KEPT
    assert printable(SPELLED_OUT) == legible(repr(SPELLED_OUT))[1:-1] == ascii(SPELLED_OUT)[1:-1]
    assert legible(repr(r"C:\xad")) == repr(r"C:\xad")


def test_a_space_is_spelled_out_only_where_it_may_be_the_trouble():
    assert str(say("{x:columns}", x=["a\xa0b", "c"])) == "'a\xa0b' and 'c'"
    assert str(say("{x:columns}", x=["a\xa0b", "a b"])) == r"'a\xa0b' and 'a b'"
    assert str(refusal("{x:column}", x="a\xa0b")) == r"'a\xa0b'"


def test_reports_keep_the_spaces_and_name_what_no_font_has(tmp_path, monkeypatch):
    monkeypatch.setattr(fonts, "_installed", list)
    monkeypatch.setattr(fonts, "_covering", fonts._covering.__wrapped__)
    result = bp.analyze(paper_cohort(150, gaps=False), "z", "y", ["x1", "x2"])
    labels = {"x1": f"a{KEPT}b", "x2": "Ηλικία 年"}
    page = bp.report(result, tmp_path / "r.html", labels=labels).read_text(encoding="utf-8")
    with pytest.warns(bp.AnalysisWarning, match=r"No installed font has '年' \(CJK\)") as raised:
        word = docx.Document(bp.report(result, tmp_path / "r.docx", labels=labels))
    assert len(raised) == 1
    assert labels["x1"] in html.unescape(page)
    assert labels["x1"] in word.element.xml


def drawn(text, angle=0):
    """Where the text leaves ink, and the codes of the notes."""
    with without_pyplot():
        figure, rasteriser = new_figure(1, 1), raster.Rasteriser()
    figure.text(0.5, 0.5, text, size=12, rotation=angle, rotation_mode="anchor")
    ink = np.asarray(Image.open(rasteriser.png(figure)).convert("L")) < 128
    return ink, [note.code for note in rasteriser.notes()]


def extent(ink):
    rows, columns = np.nonzero(ink)
    return np.array([rows.min(), rows.max(), columns.min(), columns.max()])


def test_a_newly_installed_font_is_used(tmp_path, monkeypatch):
    """Its one character is a solid square of 12 points, or 50 pixels. A namesake lacks it."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    for corner in [(0, 1000), (1000, 1000), (1000, 0)]:
        pen.lineTo(corner)
    pen.closePath()
    glyphs, builder = {".notdef": TTGlyphPen(None).glyph(), "a": pen.glyph()}, FontBuilder(1000)
    builder.setupGlyphOrder(list(glyphs))
    builder.setupCharacterMap({ord(RARE): "a"})
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    builder.setupHorizontalHeader(ascent=1000, descent=0)
    builder.setupNameTable({"familyName": "DejaVu Sans", "styleName": "Regular"})
    builder.setupOS2(usWeightClass=400)
    builder.setupPost()
    builder.save(tmp_path / "square.ttf")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [str(tmp_path / "square.ttf")])
    monkeypatch.setattr(font_manager.fontManager, "ttflist", font_manager.fontManager.ttflist[:])
    monkeypatch.setattr(fonts, "_installed", fonts._installed.__wrapped__)
    ink, codes = drawn(RARE)
    assert (ink.sum(), codes) == (pytest.approx(50 * 50, abs=101), [])


@pytest.mark.skipif(not features.check("raqm"), reason="needs FriBiDi")
@pytest.mark.parametrize("angle", [0, 90])
def test_arabic_is_joined_and_runs_from_the_right(monkeypatch, angle):
    """Unicode has the joined forms as characters too, which matplotlib can set from the left."""
    shaped, codes = drawn("\u0639\u0645\u0631", angle)
    monkeypatch.setattr(raster, "_is_for_pillow", lambda _: False)
    forms = "\ufeae\ufee4\ufecb"
    expected, _ = drawn(forms[::-1] if raster._MATPLOTLIB_SHAPES else forms, angle)
    assert not codes
    assert np.abs(extent(shaped) - extent(expected)).max() <= 4
    shift = (extent(expected) - extent(shaped))[[0, 2]]
    assert (np.roll(shaped, shift, (0, 1)) & expected).sum() > 0.7 * expected.sum()


def test_a_script_that_cannot_be_shaped_is_named(monkeypatch):
    monkeypatch.setattr(raster, "_MATPLOTLIB_SHAPES", False)
    monkeypatch.setattr(features, "check", lambda _: False)
    assert drawn("\u0639\u0645\u0631")[1] == ["plot_text_unshaped"]
