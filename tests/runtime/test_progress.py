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
