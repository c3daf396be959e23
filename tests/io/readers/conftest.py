import openpyxl
import pytest


@pytest.fixture
def write(tmp_path):
    """Write a text or bytes to a file."""

    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def column(write):
    """Write a file whose column x has these cells."""

    def column(*cells, delimiter=";"):
        rows = [f'{row}{delimiter}"{cell}"' for row, cell in enumerate(cells, start=101)]
        return write("\n".join([f"id{delimiter}x", *rows]))

    return column


@pytest.fixture
def workbook(tmp_path):
    """Write a workbook with a list of rows for each sheet."""

    def workbook(merge=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            if merge:
                sheet.merge_cells(merge)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return workbook


@pytest.fixture
def doubts():
    """The texts of the warnings that a frame carries, as one string."""
    return lambda frame: "\n".join(
        note["text"] for note in frame.attrs["bayes_psmi"]["notes"] if note["warning"]
    )
