"""The test and the printout of a result that has parts."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from dprob_mcmc.checks import LEVEL
from dprob_mcmc.checks.calibration import Calibration
from dprob_mcmc.display.printout import paragraph, text_table
from dprob_mcmc.display.verdict import Standing
from dprob_mcmc.errors import require_count
from dprob_mcmc.hurdles.splitting import ONES, REST, ZEROS
from dprob_mcmc.hurdles.whole import Hurdled
from dprob_mcmc.support import runner
from dprob_mcmc.support.wording import joined_by

_SUBJECTS = {ZEROS: "which rows are zero", ONES: "which rows are one", REST: "the other values"}
_MODELS = 5


def calibrate(
    function: Callable[..., Calibration], hurdled: Hurdled, **arguments: Any
) -> Calibration:
    """Test every part. They share the level, so each one's p-value is multiplied by their number,
    and so are its replicates."""
    count, tests = len(hurdled.parts), {}
    least = round(len(hurdled.parts[REST].aspects) / LEVEL) - 1
    require_count("replicates", arguments["replicates"], least)
    arguments["replicates"] = count * (arguments["replicates"] + 1) - 1
    seed, idata = runner.resolve_seed(arguments["random_seed"]), arguments.pop("idata")
    arguments |= {"model": hurdled.label(arguments["model"]), "random_seed": seed}
    for name, part in hurdled.parts.items():
        own = function(part, **arguments)
        tests[name] = replace(own, p_value=min(count * own.p_value, 1.0), mcse=count * own.mcse)
        part.groups["calibration"] = tests[name].to_group()
        hurdled.store(idata, name, "calibration")
    worst, p_values = min(tests.values(), key=lambda test: test.p_value), dict(tests[REST].p_values)
    for name in hurdled.gates:
        p_values |= {f"{name}: {aspect}": p for aspect, p in tests[name].p_values.items()}
    return replace(tests[REST], p_value=worst.p_value, mcse=worst.mcse, p_values=p_values)


def sentences(hurdled: Hurdled) -> list[str]:
    """Say which model is best on the whole, and in which parts the tested one fails."""
    opening = [f"{Standing(hurdled.whole, 1).leader()}."]
    tests = {name: part.groups.get("calibration") for name, part in hurdled.parts.items()}
    p_values = {name: test.attrs["p_value"] for name, test in tests.items() if test is not None}
    if not p_values:
        return [*opening, "It has not been tested for adequacy: use calibrate()."]
    label = hurdled.parts[REST].groups["calibration"].attrs["model"]
    wrong = [_SUBJECTS[name] for name, p_value in p_values.items() if p_value <= LEVEL]
    finding = f"has a misfit in {joined_by(wrong)}" if wrong else "shows no misfit in any part"
    return [*opening, f"The model {label} {finding} (p = {min(p_values.values()):.2g})."]


def headings(hurdled: Hurdled) -> dict[str, str]:
    """Each part's title."""
    parts = hurdled.parts.items()
    return {
        name: f"Part {name!r}: {_SUBJECTS[name]}, in {part.rows:,} rows" for name, part in parts
    }


def describe(function: Callable[..., str], hurdled: Hurdled, **arguments: Any) -> str:
    """Give the verdict on the whole, and then each part's own printout."""
    table = Standing(hurdled.whole, arguments["estimator"]).table.head(_MODELS)
    lines = [
        "Verdict",
        *(line for text in sentences(hurdled) for line in paragraph(text, "  ")),
        "",
    ]
    if len(table) > 1:
        columns = {"weight": table["weight"].map("{:.2f}".format)}
        columns["log D-prob"] = table["log_dprob"].map("{:.1f}".format)
        lines += ["Leading models, on the whole", *text_table(table[[]].assign(**columns)), ""]
    for name, heading in headings(hurdled).items():
        text = function(hurdled.parts[name], **arguments).removeprefix("Verdict\n")
        lines += [heading, "=" * len(heading), text, ""]
    return "\n".join(lines).rstrip()
