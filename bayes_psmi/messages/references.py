"""The sources that the methods text cites."""

from typing import NamedTuple


class Source(NamedTuple):
    short: str
    full: str


SOURCES = {
    "pymc": Source(
        "Abril-Pla et al. 2023",
        "Abril-Pla O, Andreani V, Carroll C, et al. PyMC: a modern, and comprehensive "
        "probabilistic programming framework in Python. PeerJ Comput Sci 2023;9:e1516. "
        "doi:10.7717/peerj-cs.1516.",
    ),
    "balance": Source(
        "Austin and Stuart 2015",
        "Austin PC, Stuart EA. Moving towards best practice when using inverse probability of "
        "treatment weighting (IPTW) using the propensity score to estimate causal treatment "
        "effects in observational studies. Stat Med 2015;34(28):3661-3679. doi:10.1002/sim.6607.",
    ),
    "degrees of freedom": Source(
        "Barnard and Rubin 1999",
        "Barnard J, Rubin DB. Small-sample degrees of freedom with multiple imputation. "
        "Biometrika 1999;86(4):948-955. doi:10.1093/biomet/86.4.948.",
    ),
    "cross-fitting": Source(
        "Chernozhukov et al. 2018",
        "Chernozhukov V, Chetverikov D, Demirer M, et al. Double/debiased machine learning for "
        "treatment and structural parameters. Econom J 2018;21(1):C1-C68. doi:10.1111/ectj.12097.",
    ),
    "stack": Source(
        "van der Laan et al. 2007",
        "van der Laan MJ, Polley EC, Hubbard AE. Super learner. Stat Appl Genet Mol Biol "
        "2007;6(1):25. doi:10.2202/1544-6115.1309.",
    ),
    "TMLE": Source(
        "van der Laan and Rubin 2006",
        "van der Laan MJ, Rubin D. Targeted maximum likelihood learning. Int J Biostat "
        "2006;2(1):11. doi:10.2202/1557-4679.1043.",
    ),
    "bounded TMLE": Source(
        "Gruber and van der Laan 2010",
        "Gruber S, van der Laan MJ. A targeted maximum likelihood estimator of a causal effect on "
        "a bounded continuous outcome. Int J Biostat 2010;6(1):26. doi:10.2202/1557-4679.1260.",
    ),
    "Fine-Gray": Source(
        "Fine and Gray 1999",
        "Fine JP, Gray RJ. A proportional hazards model for the subdistribution of a competing "
        "risk. J Am Stat Assoc 1999;94(446):496-509.",
    ),
    "Geskus": Source(
        "Geskus 2011",
        "Geskus RB. Cause-specific cumulative incidence estimation and the Fine and Gray model "
        "under both left truncation and right censoring. Biometrics 2011;67(1):39-49.",
    ),
    "entropy": Source(
        "Hainmueller 2012",
        "Hainmueller J. Entropy balancing for causal effects: a multivariate reweighting method to "
        "produce balanced samples in observational studies. Polit Anal 2012;20(1):25-46. "
        "doi:10.1093/pan/mpr025.",
    ),
    "cbps": Source(
        "Imai and Ratkovic 2014",
        "Imai K, Ratkovic M. Covariate balancing propensity score. J R Stat Soc Series B "
        "2014;76(1):243-263. doi:10.1111/rssb.12027.",
    ),
    "pooled risks": Source(
        "Morisot et al. 2015",
        "Morisot A, Bessaoud F, Landais P, et al. Prostate cancer: net survival and cause-specific "
        "survival rates after multiple imputation. BMC Med Res Methodol 2015;15:54. "
        "doi:10.1186/s12874-015-0048-4.",
    ),
    "censoring": Source(
        "Robins and Finkelstein 2000",
        "Robins JM, Finkelstein DM. Correcting for noncompliance and dependent censoring in an "
        "AIDS clinical trial with inverse probability of censoring weighted (IPCW) log-rank tests. "
        "Biometrics 2000;56(3):779-788. doi:10.1111/j.0006-341X.2000.00779.x.",
    ),
    "power-scaling": Source(
        "Kallioinen et al. 2024",
        "Kallioinen N, Paananen T, Bürkner PC, Vehtari A. Detecting and diagnosing prior and "
        "likelihood sensitivity with power-scaling. Stat Comput 2024;34:57. "
        "doi:10.1007/s11222-023-10366-5.",
    ),
    "MIte": Source(
        "Leyrat et al. 2019",
        "Leyrat C, Seaman SR, White IR, et al. Propensity score analysis with partially observed "
        "covariates: how should multiple imputation be used? Stat Methods Med Res "
        "2019;28(1):3-19. doi:10.1177/0962280217713032.",
    ),
    "weights": Source(
        "Li et al. 2018",
        "Li F, Morgan KL, Zaslavsky AM. Balancing covariates via propensity score weighting. "
        "J Am Stat Assoc 2018;113(521):390-400. doi:10.1080/01621459.2016.1260466.",
    ),
    "full matching": Source(
        "Rosenbaum 1991",
        "Rosenbaum PR. A characterization of optimal designs for observational studies. J R Stat "
        "Soc Series B 1991;53(3):597-610.",
    ),
    "matching with replacement": Source(
        "Abadie and Imbens 2006",
        "Abadie A, Imbens GW. Large sample properties of matching estimators for average treatment "
        "effects. Econometrica 2006;74(1):235-267.",
    ),
    "several arms": Source(
        "Li and Li 2019",
        "Li F, Li F. Propensity score weighting for causal inference with multiple treatments. "
        "Ann Appl Stat 2019;13(4):2389-2415. doi:10.1214/19-AOAS1282.",
    ),
    "marginal structural model": Source(
        "Robins et al. 2000",
        "Robins JM, Hernán MA, Brumback B. Marginal structural models and causal inference in "
        "epidemiology. Epidemiology 2000;11(5):550-560. doi:10.1097/00001648-200009000-00011.",
    ),
    "dose entropy": Source(
        "Tübbicke 2022",
        "Tübbicke S. Entropy balancing for continuous treatments. J Econom Methods "
        "2022;11(1):71-89. doi:10.1515/jem-2021-0002.",
    ),
    "sandwich": Source(
        "Lunceford and Davidian 2004",
        "Lunceford JK, Davidian M. Stratification and weighting via the propensity score in "
        "estimation of causal treatment effects: a comparative study. Stat Med "
        "2004;23(19):2937-2960. doi:10.1002/sim.1903.",
    ),
    "matching weights": Source(
        "Li and Greene 2013",
        "Li L, Greene T. A weighting analogue to pair matching in propensity score analysis. "
        "Int J Biostat 2013;9(2):215-234. doi:10.1515/ijb-2012-0030.",
    ),
    "M-estimation": Source(
        "Stefanski and Boos 2002",
        "Stefanski LA, Boos DD. The calculus of M-estimation. Am Stat 2002;56(1):29-38. "
        "doi:10.1198/000313002753631330.",
    ),
    "Rubin's rules": Source(
        "Rubin 1987",
        "Rubin DB. Multiple Imputation for Nonresponse in Surveys. New York: Wiley; 1987. "
        "doi:10.1002/9780470316696.",
    ),
    "E-value": Source(
        "VanderWeele and Ding 2017",
        "VanderWeele TJ, Ding P. Sensitivity analysis in observational research: introducing the "
        "E-value. Ann Intern Med 2017;167(4):268-274. doi:10.7326/M16-2607.",
    ),
    "target trial": Source(
        "Hernán and Robins 2016",
        "Hernán MA, Robins JM. Using big data to emulate a target trial when a randomized trial is "
        "not available. Am J Epidemiol 2016;183(8):758-764. doi:10.1093/aje/kwv254.",
    ),
    "g-formula": Source(
        "Robins 1986",
        "Robins JM. A new approach to causal inference in mortality studies with a sustained "
        "exposure period: application to control of the healthy worker survivor effect. Math Model "
        "1986;7(9-12):1393-1512.",
    ),
    "Bayesian g-formula": Source(
        "Keil et al. 2018",
        "Keil AP, Daza EJ, Engel SM, Buckley JP, Edwards JK. A Bayesian approach to the g-formula. "
        "Stat Methods Med Res 2018;27(10):3183-3204.",
    ),
    "gaps over time": Source(
        "Leyrat et al. 2021",
        "Leyrat C, Carpenter JR, Bailly S, Williamson EJ. Common methods for handling missing data "
        "in marginal structural models: what works and why. Am J Epidemiol 2021;190(4):663-672. "
        "doi:10.1093/aje/kwaa225.",
    ),
    "R-hat": Source(
        "Vehtari et al. 2021",
        "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner PC. Rank-normalization, folding, "
        "and localization: an improved R-hat for assessing convergence of MCMC. Bayesian Anal "
        "2021;16(2):667-718. doi:10.1214/20-BA1221.",
    ),
    "Williamson": Source(
        "Williamson et al. 2014",
        "Williamson EJ, Forbes A, White IR. Variance reduction in randomised trials by inverse "
        "probability weighting using the propensity score. Stat Med 2014;33(5):721-737. "
        "doi:10.1002/sim.5991.",
    ),
}


def cite(key: str) -> str:
    """``(Rubin 1987)``."""
    return f"({SOURCES[key].short})"


def cited_in(text: str) -> list[str]:
    """The full reference of each source that a text cites, in alphabetical order."""
    return sorted(source.full for key, source in SOURCES.items() if cite(key) in text)
