from types import SimpleNamespace

from bayes_psmi.runtime import progress


def test_the_time_left_waits_for_a_tenth_of_the_work_and_leaves_out_the_start(monkeypatch):
    now = [1000]
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: now[0]))
    with progress.ProgressBar("Imputing", 101, visible=True) as bar:
        for step in range(1, 42):
            now[0] += 1
            bar.advance()
            assert ("left" in str(bar)) == (step > 11)
        assert str(bar).endswith("01:00 left")


def test_a_file_gets_a_few_plain_lines_however_the_total_grows(monkeypatch, capsys):
    now = [0]
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: now[0]))
    with progress.ProgressBar("Imputing", 50, visible=True) as bar:
        for step in range(1, 601):
            now[0] += 1
            bar.advance()
            bar.refresh()
            bar.total += 200 * (step % 100 == 0)
    text = capsys.readouterr().err
    first, *others, last = text.splitlines()
    assert (first, last) == ("Imputing 0% after 00:00", "Imputing ended after 10:00")
    assert [line.split()[1] for line in others] == ["20%", "40%", "80%", "100%", "64%", "49%"]
    assert all(line.isascii() and line.isprintable() for line in text.split("\n"))
