"""The data sets of real_data_study.py, each with a model from the examples of an R help page.

Where a page has a random intercept, the group is a fixed factor here, or is left out if other terms
are constant within it. Any other departure from the page has a comment.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Case:
    source: str
    """package::name."""
    formula: str
    """R and `fit` read the same text."""
    family: str = "gaussian"
    link: str | None = None
    rows: str = "d"
    """An R expression that prepares the data set, `d`."""
    weights: str | None = None
    page: str | None = None
    """The help page, if it is not the data set's own."""


_BIRTHS = """with(d, data.frame(low, age, lwt, race = factor(race), smoke = smoke > 0,
    ptd = factor(ptl > 0), ht = ht > 0, ui = ui > 0, ftv = factor(pmin(ftv, 2))))"""
_JOURNALS = """with(d, log(data.frame(subs, citeprice = price / citations,
    age = 2000 - foundingyear, chars = charpp * pages / 10^6)))"""
_QUINE = "Eth * Age * Lrn * Sex"
_AFFAIRS = "age + yearsmarried + religiousness + occupation + rating"

CASES = {
    # Gaussian
    "attitude": Case("datasets::attitude", "rating ~ ."),
    "cars": Case("datasets::cars", "log(dist) ~ log(speed)"),
    "chickwts": Case("datasets::chickwts", "weight ~ feed"),
    "freeny": Case("datasets::freeny", "y ~ ."),
    "InsectSprays": Case("datasets::InsectSprays", "sqrt(count) ~ spray"),
    "LifeCycleSavings": Case("datasets::LifeCycleSavings", "sr ~ pop15 + pop75 + dpi + ddpi"),
    "longley": Case("datasets::longley", "Employed ~ ."),
    "morley": Case(
        "datasets::morley",
        "Speed ~ Run + Expt",
        rows="transform(d, Run = factor(Run), Expt = factor(Expt))",
    ),
    "mtcars": Case("datasets::mtcars", "100 / mpg ~ disp + hp + wt + am", page="stats::confint"),
    "npk": Case("datasets::npk", "yield ~ block + N * P * K"),
    "PlantGrowth": Case("datasets::PlantGrowth", "weight ~ group"),
    # The page fits a curve to each state. This is the nearest linear model.
    "Puromycin": Case("datasets::Puromycin", "rate ~ log(conc) * state"),
    "stackloss": Case("datasets::stackloss", "stack.loss ~ ."),
    "swiss": Case("datasets::swiss", "Fertility ~ ."),
    # The page only plots len ~ dose | supp.
    "ToothGrowth": Case(
        "datasets::ToothGrowth", "len ~ supp * dose", rows="transform(d, dose = factor(dose))"
    ),
    "trees": Case("datasets::trees", "log(Volume) ~ log(Girth) + log(Height)"),
    "warpbreaks": Case("datasets::warpbreaks", "breaks ~ wool * tension"),
    "cement": Case("MASS::cement", "y ~ x1 + x2 + x3 + x4"),
    "hills": Case("MASS::hills", "log(time) ~ log(climb) + log(dist)", page="stats::termplot"),
    "immer": Case("MASS::immer", "(Y1 + Y2) / 2 ~ Var + Loc"),
    "oats": Case("MASS::oats", "Y ~ B + N * V"),
    "petrol": Case("MASS::petrol", "Y ~ SG + VP + V10 + EP"),
    "quine-log": Case("MASS::quine", f"log(Days + 2.5) ~ {_QUINE}", page="MASS::addterm"),
    # The page nests the terms in Insul, which gives the same largest model.
    "whiteside": Case("MASS::whiteside", "Gas ~ Insul * (Temp + I(Temp^2))"),
    "Davis": Case("carData::Davis", "weight ~ repwt", page="car::linearHypothesis"),
    "Duncan": Case(
        "carData::Duncan", "prestige ~ (income + education) * type", page="car::leveragePlots"
    ),
    "Moore": Case("carData::Moore", "conformity ~ fcategory * partner.status", page="car::Anova"),
    "Ornstein": Case(
        "carData::Ornstein", "interlocks ~ assets + sector + nation", page="car::ncvTest"
    ),
    "Prestige": Case(
        "carData::Prestige",
        "prestige ~ log2(income) + education + poly(women, 2)",
        page="car::crPlots",
    ),
    "CigarettesB": Case("AER::CigarettesB", "packs ~ price + income"),
    "CPS1985": Case(
        "AER::CPS1985", "log(wage) ~ gender * married + education + experience + I(experience^2)"
    ),
    "Electricity1970": Case(
        "AER::Electricity1970",
        "log(cost/fuel) ~ log(output) + I(log(output)^2/2) + log(capital/fuel) + log(labor/fuel)",
        rows="d[1:123, ]",
    ),
    "Journals": Case(
        "AER::Journals", "subs ~ citeprice + age + I(age * citeprice) + chars", rows=_JOURNALS
    ),
    "OECDGrowth": Case(
        "AER::OECDGrowth",
        "log(gdp85/gdp60) ~ log(gdp60) + log(invest) + log(school) + log(popgrowth + 0.05)",
    ),
    "TeachingRatings": Case(
        "AER::TeachingRatings",
        "eval ~ beauty + gender + minority + native + tenure + division + credits",
        weights="students",
    ),
    "USAirlines": Case(
        "AER::USAirlines",
        "log(cost) ~ log(output) + I(log(output)^2) + log(price) + load + year + firm",
    ),
    "unionDensity": Case("pscl::unionDensity", "union ~ left + size + concen"),
    "cake": Case("lme4::cake", "angle ~ recipe * temperature"),
    "Penicillin": Case("lme4::Penicillin", "diameter ~ plate + sample"),
    "ergoStool": Case("nlme::ergoStool", "effort ~ Type + Subject"),
    "Orthodont": Case("nlme::Orthodont", "distance ~ Sex * age", page="stats::logLik"),
    # Binary
    "infert": Case(
        "datasets::infert", "case ~ age + parity + education + spontaneous + induced", "bernoulli"
    ),
    "bacteria": Case("MASS::bacteria", "y ~ trt * week", "bernoulli"),
    "birthwt": Case("MASS::birthwt", "low ~ .", "bernoulli", rows=_BIRTHS),
    "nodal": Case("boot::nodal", "r ~ stage + xray + acid", "bernoulli", page="boot::cv.glm"),
    "Affairs": Case("AER::Affairs", f"I(affairs > 0) ~ {_AFFAIRS}", "bernoulli", "probit"),
    "MurderRates": Case(
        "AER::MurderRates",
        "I(executions > 0) ~ time + income + noncauc + lfp + southern",
        "bernoulli",
    ),
    "ProgramEffectiveness": Case(
        "AER::ProgramEffectiveness",
        "grade ~ average + testscore + participation",
        "bernoulli",
        "probit",
    ),
    "iraqVote": Case("pscl::iraqVote", "y ~ gorevote + rep", "bernoulli", "probit"),
    # Binomial
    "esoph": Case(
        "datasets::esoph", "cbind(ncases, ncontrols) ~ agegp + tobgp * alcgp", "binomial"
    ),
    "eagles": Case("MASS::eagles", "cbind(y, n - y) ~ P * A + V", "binomial"),
    "menarche": Case(
        "MASS::menarche", "cbind(Menarche, Total - Menarche) ~ Age", "binomial", "probit"
    ),
    "cbpp": Case("lme4::cbpp", "cbind(incidence, size - incidence) ~ period + herd", "binomial"),
    # Poisson
    "epil": Case("MASS::epil", "y ~ lbase * trt + lage + V4", "poisson"),
    "housing": Case("MASS::housing", "Freq ~ Infl * Type * Cont + Sat", "poisson"),
    "Insurance": Case(
        "MASS::Insurance", "Claims ~ District + Group + Age + offset(log(Holders))", "poisson"
    ),
    "ShipAccidents": Case(
        "AER::ShipAccidents",
        "incidents ~ type + construction + operation + offset(log(service))",
        "poisson",
        rows="subset(d, service > 0)",
    ),
    "prussian": Case("pscl::prussian", "y ~ corp", "poisson"),
    # Without the page's extra zeros.
    "Salamanders": Case("glmmTMB::Salamanders", "count ~ spp * mined", "poisson"),
    # Negative binomial
    "quine": Case(
        "MASS::quine", f"Days ~ {_QUINE}", "negative_binomial", page="MASS::anova.negbin"
    ),
    "EquationCitations": Case(
        "AER::EquationCitations",
        "othercites ~ I(equations/pages) * pages + journal",
        "negative_binomial",
    ),
    "RecreationDemand": Case("AER::RecreationDemand", "trips ~ .", "negative_binomial"),
    "epil2": Case("glmmTMB::epil2", "y ~ Base * trt + Age + Visit", "negative_binomial"),
    # The page has extra zeros, and a variance in proportion to the mean.
    "Owls": Case(
        "glmmTMB::Owls",
        "SiblingNegotiation ~ FoodTreatment * SexParent + offset(log(BroodSize))",
        "negative_binomial",
    ),
    # Gamma
    "leuk": Case(
        "MASS::leuk", "time ~ ag + log10(wbc)", "gamma", "log", page="boot::glm.diag.plots"
    ),
    # The page has every interaction. Each gamma model is fitted on its own, so these are few.
    "quine-gamma": Case(
        "MASS::quine",
        "days ~ Eth * Age + Sex + Lrn",
        "gamma",
        "log",
        rows="transform(d, days = Days + 0.1)",
        page="MASS::gamma.shape",
    ),
}
