"""Did quitting smoking change how long the smokers of NHEFS lived?

Run ``python examples/survival.py [FOLDER]``. The figure goes to FOLDER, by default the current one.
docs/guides/survival.md explains the output.
"""

import sys
from pathlib import Path

import bayes_psmi as bp

CONFOUNDERS = (
    "sex + race + ns(age, df=3) + education + smokeintensity + smokeyrs + exercise + active"
    " + wt71 + income + cholesterol + price71 + hbp"
)


def main(folder: Path) -> None:
    data = bp.datasets.nhefs(follow_up=True)
    result = bp.analyze(
        data, "qsmk", "death", CONFOUNDERS, time="months", horizon=120, random_seed=1
    )
    print(result)
    print(f"\n{bp.survival_curves(result, [24, 60, 120]).round(3).to_string()}")
    print(f"\n{bp.subgroups(result, 'sex')}")
    print(f"\n{bp.e_value(result)}")
    folder.mkdir(parents=True, exist_ok=True)
    bp.plot_survival(result).savefig(folder / "survival.png", dpi=120)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
