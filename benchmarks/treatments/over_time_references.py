"""Our estimates for a treatment that varies over time, beside those of other software.

    python benchmarks/treatments/over_time_references.py FOLDER

The folder holds these data sets from R packages:

- ``msmdata.csv``, from WeightIt. The references are WeightIt's and ltmle's.
- ``te_simulated.csv``, drawn from TrialEmulation's generator. The estimates are ltmle's.
- ``pbc_yearly.csv``, survival's ``pbcseq`` with a row for each year. The estimate is survfit's.
- ``haartdat.csv``, from ipw, whose estimate is the reference.

Standard errors that those packages do not give come from a separate calculation in NumPy.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import bayes_psmi as bp

NEVER, ALWAYS, DIFFERENCE = ("never", "mu"), ("always", "mu"), ("always vs never", "RD")


def comparisons(folder):
    """Each result and quantity, with the reference's estimate, fixed SE and stacked SE."""
    wide = pd.read_csv(folder / "msmdata.csv")
    names = [{f"X1_{t}": "x1", f"X2_{t}": "x2", f"A_{t + 1}": "a", "Y_B": "y"} for t in range(3)]
    parts = (
        wide[list(x)].rename(columns=x).assign(id=wide.index, t=t) for t, x in enumerate(names)
    )
    lags = " + ".join(f"lag({x}, {k})" for x in ("x1", "x2", "a") for k in (1, 2))
    treatment = bp.TimeVarying("a", "id", "t", pooled=False)
    result = bp.analyze(pd.concat(parts, ignore_index=True), treatment, "y", f"x1 + x2 + {lags}")
    yield "msmdata", result, NEVER, (0.6838507241, 0.01853348, 0.01811484)
    yield "msmdata", result, DIFFERENCE, (-0.2660326862, 0.04216790, 0.04030555)
    result = result.reestimate(model="cumsum(a)")
    yield "msmdata", result, "cumsum(a)", (-0.3383895597, 0.05154230, 0.04865862)

    result = bp.analyze(
        pd.read_csv(folder / "te_simulated.csv"),
        bp.TimeVarying("treatment", "id", "period", pooled=False),
        "outcome",
        "x1 + x2 + x3 + x4 + lag(treatment)",
        time="period",
        censoring="x1 + x2 + treatment",
        horizon=2,
        eligible={"From the start": "period == 0"},
    )
    yield "te_simulated", result, NEVER, (0.08675556101, 0.05094555, 0.05047187)
    yield "te_simulated", result, ALWAYS, (0.02891083411, 0.004197027, 0.004042738)

    result = bp.analyze(
        pd.read_csv(folder / "pbc_yearly.csv"),
        bp.TimeVarying("trt", "id", "year"),
        "death",
        "1",
        time="year",
        censoring="year + trt + age + log(bili) + albumin",
    )
    yield "pbc_yearly", result, DIFFERENCE, (-0.01712006525, 0.05409460, 0.05383183)

    base = "sex + age + t"
    models = {"numerator": base, "model": f"haartind + {base}", "dropout": "dropout"}
    result = bp.analyze(
        pd.read_csv(folder / "haartdat.csv").eval("t = fuptime / 1000"),
        bp.TimeVarying("haartind", "patient", "fuptime", **models),
        "event",
        f"{base} + cd4.sqrt",
        time="fuptime",
        censoring=f"{base} + cd4.sqrt + haartind",
    )
    yield "haartdat", result, "haartind", (-0.9785632599, 0.4672105864, 0.4630041890)


def row(result, quantity):
    is_term = isinstance(quantity, str)
    return (result.model_coefficients() if is_term else result.summary().loc["MIte"]).loc[quantity]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    warnings.simplefilter("ignore", bp.AnalysisWarning)
    rows = {}
    for data, result, quantity, reference in comparisons(parser.parse_args().folder):
        stacked, fixed = row(result, quantity), row(result.reestimate(variance="fixed"), quantity)
        ours = {
            "estimate": stacked["estimate"],
            "fixed SE": fixed["se"],
            "stacked SE": stacked["se"],
        }
        name = quantity if isinstance(quantity, str) else ", ".join(quantity)
        for (figure, own), theirs in zip(ours.items(), reference, strict=True):
            rows[data, name, figure] = {"ours": own, "reference": theirs}
    table = pd.DataFrame(rows).T
    print(table.to_string(float_format="{:.9f}".format))
    print(f"Largest relative difference: {(table.ours / table.reference - 1).abs().max():.1e}")


if __name__ == "__main__":
    main()
