"""``--min-count`` holds in all that the command prints."""

import numpy as np
import pandas as pd
import pytest

from tests.cli.printed import strict_json, words
from tests.cohorts import paper_cohort

ROLES = ["--treatment", "z", "--outcome", "y", "--confounders", "x2,site"]
FURTHER = ["--e-value", "--subgroups", "site", "--regressions", "z + x2"]
LEAST = ["--min-count", 10]


@pytest.fixture(autouse=True)
def cohorts(tmp_path):
    """Seven people are at the site 'c'. In ``rare.csv``, seven of the treated have the event."""
    data = paper_cohort(800).round(3)[["z", "y", "x2"]].sort_values("z", kind="stable")
    site = np.resize(["a", "b", "d"], len(data))
    site[[0, 1, 2, 3, -3, -2, -1]] = "c"
    data = data.assign(site=site).sort_index()
    data.to_csv(tmp_path / "common.csv", index=False)
    later = (data["y"] * data["z"]).cumsum() > 7
    rare = data.assign(y=data["y"].mask(later & (data["z"] == 1), 0))
    rare.to_csv(tmp_path / "rare.csv", index=False)


def both(run, *arguments):
    """What is printed without ``--min-count``, and with it."""
    done = [run(*arguments, *least) for least in ([], LEAST)]
    assert [each.code for each in done] == [0, 0], done[1].err
    return done


def withheld(rows, whole, *keys):
    """The keys of the rows that are blank. All the others must be as they are in ``whole``."""
    found = set()
    for row, full in zip(rows, whole, strict=True):
        if row.pop("withheld"):
            found.add(tuple(row.pop(key) for key in keys))
            assert set(row.values()) == {None}
        else:
            assert row == full
    return found


def test_few_events_are_withheld_from_the_terminal(run):
    whole, shown = both(run, "analyze", "rare.csv", *ROLES, *FURTHER)
    assert "too few events (7)" in words(whole.out)
    assert "too few events ([withheld])" in words(shown.out)
    assert "(7)" not in shown.out + shown.err
    lines = {"whole": whole.out.split("\n"), "shown": shown.out.split("\n")}

    def line(output, start):
        return words(next(text for text in lines[output] if text.strip().startswith(start)))

    assert line("shown", "risk difference") == line("whole", "risk difference")
    for start in ("risk ratio", "odds ratio", "crude"):
        assert line("shown", start) == f"{start} [withheld]"
    assert "(Intercept)" in whole.out
    assert "(Intercept)" not in shown.out
    assert shown.out.endswith("its risk ratio would give away a small count.\n")


def test_few_events_are_withheld_from_the_json(run):
    done = both(run, "analyze", "rare.csv", *ROLES, *FURTHER, "--json")
    whole, shown = (strict_json(each.out) for each in done)
    assert "(7)" in done[0].err
    assert "(7)" not in done[1].out + done[1].err
    assert shown["notes"][shown["codes"].index("few_events")].count("[withheld]") > 0
    every = {(row["method"], row["measure"]) for row in whole["estimates"]}
    left = every - withheld(shown["estimates"], whole["estimates"], "method", "measure")
    assert ("MIte", "RD") in left
    assert all(measure == "RD" and method not in ("crude", "CC") for method, measure in left)
    assert (shown["sensitivity"][0]["estimate"], shown["sensitivity"][0]["limit"]) == (None, None)
    for group, key, count in (("sensitivity", "quantity", 2), ("regressions", "term", 3)):
        rows = (each[group][0]["estimates"] for each in (shown, whole))
        assert len(withheld(*rows, key)) == count


def test_a_small_subgroup_is_withheld_with_another_that_would_give_it_away(run):
    arguments = ["analyze", "common.csv", *ROLES, "--subgroups", "site"]
    whole, shown = (strict_json(each.out) for each in both(run, *arguments, "--json"))
    assert withheld(shown["estimates"], whole["estimates"], "method", "measure") == set()
    whole, shown = whole["subgroups"][0], shown["subgroups"][0]
    levels = {x for x, _ in withheld(shown["sample_size"], whole["sample_size"], "level", "arm")}
    assert len(levels) == 2
    assert "c" in levels
    for table, key in (("estimates", "measure"), ("differences", "measure"), ("balance", "term")):
        blank = withheld(shown[table], whole[table], "level", key)
        rows = {(row["level"], row[key]) for row in whole[table] if row["level"] in levels}
        assert rows <= blank
    assert withheld(shown["interaction"], whole["interaction"], "measure") == set()
    assert "c [withheld] [withheld] [withheld]" in words(run(*arguments, *LEAST).out)


def test_a_saved_result_withholds_the_same(run):
    first = run("analyze", "rare.csv", *ROLES, *LEAST, "--save", "a.nc", "--json")
    assert "--min-count does not apply to a saved result" in first.err
    again = run("report", "a.nc", *LEAST, "--json")
    assert strict_json(again.out) == strict_json(first.out)


@pytest.mark.parametrize("command", ["analyze", "run"])
def test_an_error_withholds_its_counts_and_rows(run, tmp_path, command):
    data = pd.read_csv(tmp_path / "common.csv")
    data["x2"] = data["x2"].astype(object).mask(data.index.isin([40, 41, 42]), "high")
    data.to_csv(tmp_path / "slip.csv", index=False)
    roles = 'data = "slip.csv"\ntreatment = "z"\noutcome = "y"\nconfounders = ["x2"]\n'
    (tmp_path / "a.toml").write_text(roles + "min_count = 10\n")
    assert "3 values" in run("analyze", "slip.csv", *ROLES).err
    done = run(command, *(["a.toml"] if command == "run" else ["slip.csv", *ROLES, *LEAST]))
    assert done.code == 1
    assert "[withheld] values" in done.err
    assert not any(map(str.isdigit, done.err.replace("x2", "").replace("line 4 (conf", "")))
