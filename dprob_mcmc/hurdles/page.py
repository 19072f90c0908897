"""The report of a result that has parts: the verdict on the whole, and then each part's page."""

import html
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from dprob_mcmc.checks.calibration import calibrate
from dprob_mcmc.display.page import rendered
from dprob_mcmc.hurdles import verdict
from dprob_mcmc.hurdles.dispatch import either
from dprob_mcmc.hurdles.splitting import REST
from dprob_mcmc.hurdles.whole import Hurdled
from dprob_mcmc.results.record import Result
from dprob_mcmc.support.files import replacing, require_writable


def report(
    function: Callable[..., Any], hurdled: Hurdled, path: str | PathLike[str], **arguments: Any
) -> None:
    """Write one page that has all the parts."""
    require_writable(Path(path))
    if "calibration" not in hurdled.parts[REST].groups:
        either(calibrate)(
            copy := Result(dict(hurdled.result.groups)), random_seed=0, progressbar=False
        )
        hurdled = Hurdled(copy)
    pages = {name: rendered(part, **arguments) for name, part in hurdled.parts.items()}
    head, title, last = pages[REST].partition("</h1>")
    opening = "".join(f"<p>{html.escape(text)}</p>" for text in verdict.sentences(hurdled))
    sections = [f'<section class="verdict"><h2>Verdict on the whole</h2>{opening}</section>']
    for name, heading in verdict.headings(hurdled).items():
        body = pages[name].partition("</h1>")[2].rpartition("<footer>")[0]
        sections.append(f"<h1>{html.escape(heading)}</h1>{body}")
    with replacing(Path(path)) as temporary:
        ending = "".join(last.rpartition("<footer>")[1:])
        temporary.write_text("".join([head, title, *sections, ending]), encoding="utf-8")
