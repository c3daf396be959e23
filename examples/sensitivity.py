"""Does quitting smoking cause weight gain, and what would it take to change the answer?

Run ``python examples/sensitivity.py [FOLDER]``. The figures go to FOLDER, by default the current
one. The guides to sensitivity analysis in docs/guides/ explain the output.
"""

import sys
from pathlib import Path

import bayes_psmi as bp

CONFOUNDERS = "sex + race + age + education + smokeintensity + smokeyrs + wt71 + income + hbp"


def main(folder: Path) -> None:
    result = bp.analyze(bp.datasets.nhefs(), "qsmk", "wt82_71", CONFOUNDERS, random_seed=1)
    print(result)

    findings = {
        "priors": bp.prior_sensitivity(result),
        "power": bp.power_scaling(result),
        # Did the quitters who were not weighed in 1982 gain less than those who were?
        "delta": bp.delta_sensitivity(result, "wt82_71", range(-60, 21, 10), arm="treated"),
        # Probably a little less, and hardly by more than 15 kg.
        "delta_prior": bp.delta_sensitivity(
            result, "wt82_71", bp.Prior("Normal", mu=-5, sigma=5), arm="treated"
        ),
        # Was high blood pressure commoner, or rarer, among quitters who were not asked about it?
        "delta_binary": bp.delta_sensitivity(result, "hbp", [-2, -1, 0, 1, 2], arm="treated"),
        "e_value": bp.e_value(result),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, finding in findings.items():
        print(f"\n\n{finding}")
        bp.plot_sensitivity(finding).savefig(folder / f"sensitivity_{name}.png", dpi=120)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
