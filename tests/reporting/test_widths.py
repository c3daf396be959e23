"""No word of a table is wider than its column, and a table too wide for a phone is stacked."""

import io
from pathlib import Path

import docx
import matplotlib
import pytest
from PIL import ImageFont

from bayes_psmi.reporting.content import Document, Section, Table
from bayes_psmi.reporting.writers import WRITERS
from bayes_psmi.tables.journal_table import Row

FONT = Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans-Bold.ttf")
HEADINGS = ["Missing", "Overall", "Hepatomegaly", "Postmenopausal", "SMD (%)", "WOMEN"] * 2


def written(columns, ending):
    row = Row("Systolic pressure at the first visit, mean (SD)", ["1,428 (26.3%)"] * columns)
    table, file = Table("A", ["Characteristic", *HEADINGS[:columns]], [row]), io.BytesIO()
    WRITERS[ending](Document("A", [Section("A", [table])]), file)
    return file


@pytest.mark.parametrize("columns", [1, 3, 5, 7, 9])
def test_each_word_of_a_heading_fits_its_cell_in_a_wide_font(columns):
    cells = docx.Document(written(columns, ".docx")).tables[0].rows[0].cells
    assert sum(cell.width.mm for cell in cells) == pytest.approx(170, abs=0.1)
    for cell in cells:
        size = cell.paragraphs[0].runs[0].font.size
        ems = max(map(ImageFont.truetype(FONT, 1000).getlength, cell.text.split())) / 1000
        assert ems * (size.pt if size else 9) <= cell.width.pt - 2 * 5.4


def test_only_a_wide_table_is_stacked_with_its_headings():
    narrow, wide = (written(columns, ".html").getvalue().decode() for columns in (2, 6))
    assert '<table class="stacked' not in narrow
    assert '<table class="stacked' in wide
    assert '<td data-heading="Hepatomegaly">' in wide
