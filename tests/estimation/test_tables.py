"""The table of restrictions, which validation and the manual both read."""

from pathlib import Path

from bayes_psmi.estimation.restrictions import RESTRICTIONS

ROOT = Path(__file__).parents[2]


def test_the_manual_shows_each_restriction():
    def spelled(setting):
        return ", ".join(dict.fromkeys(f"`{setting.spelled(x)}`" for x in setting.values or [""]))

    manual = (ROOT / "docs/reference/limits.md").read_text("utf-8")
    for rule in RESTRICTIONS:
        row = f"| {spelled(rule.setting)} | {', '.join(map(spelled, rule.others))} |"
        assert row.replace("`an outcome without time=`", "an outcome without `time=`") in manual
