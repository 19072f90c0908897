"""Run the manual's examples, and write their printouts and pictures into its pages.

    python docs/build.py [PAGE ...]            # every page by default, and the API reference
    python docs/build.py --small [PAGE ...]    # with a few draws, saving nothing

An example is a `python` block, or an `sh` block that calls `dprob`. A page's examples run in order,
in one namespace and in an empty folder. The `text` block that follows an example is its printout,
and an image that follows those is its picture. A comment on the line above an example changes that:

    <!-- not run: the reason -->
    <!-- paragraphs: 2 -->    shows only so many paragraphs of the printout
"""

import argparse
import ast
import inspect
import io
import os
import re
import runpy
import shlex
import shutil
import subprocess
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr, redirect_stdout
from itertools import pairwise
from pathlib import Path
from typing import Any
from unittest import mock

import joblib
import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
from PIL import Image

import dprob_mcmc as dp

ROOT = Path(__file__).resolve().parent.parent
API = ROOT / "docs" / "api.md"
PAGES = [ROOT / "README.md", *sorted({*ROOT.glob("docs/*.md"), API})]
DATA = "notebooks/penguins.csv"
WIDTH = 100
FEW_DRAWS = {"draws": 100, "tune": 20, "chains": 1}
"""`prior_sensitivity` takes no fewer."""

_LINES = r"(?:(?!```).*\n)*"
EXAMPLE = re.compile(
    rf"^(?P<source>(?:<!-- (?P<note>.*) -->\n)?```(?P<language>python|sh)\n(?P<code>{_LINES})```\n)"
    rf"(?P<printout>\n```text\n{_LINES}```\n)?"
    r"(?P<image>\n!\[.*\]\((?P<picture>.*)\)\n)?",
    re.MULTILINE,
)


def is_run(example: re.Match[str]) -> bool:
    if (example["note"] or "").startswith("not run"):
        return False
    return example["language"] == "python" or bool(re.search("(?m)^dprob ", example["code"]))


def dprob(*arguments: str) -> None:
    """The command, in this process to save its imports. Its progress is left out."""
    status, errors = None, io.StringIO()
    with mock.patch("sys.argv", ["dprob", *arguments]), redirect_stderr(errors):
        try:
            runpy.run_module("dprob_mcmc", run_name="__main__")
        except SystemExit as ending:
            status = ending.code
    if status:
        raise RuntimeError(f"dprob {shlex.join(arguments)} failed: {errors.getvalue()}")


def run_shell(code: str, small: bool) -> None:
    for line in code.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line, comments=True) or [""]
        if program != "dprob":
            subprocess.run(line, shell=True, check=True)
        elif small and arguments[0] in ("fit", "demo"):
            dprob(*arguments, *(f"--{name}={value}" for name, value in FEW_DRAWS.items()))
        else:
            dprob(*arguments)


def printout(example: re.Match[str], page: Path, names: dict[str, Any], small: bool) -> str:
    """Run an example. What it prints comes back as a block of Markdown, if it prints anything."""
    with redirect_stdout(io.StringIO()) as output:
        if example["language"] == "sh":
            run_shell(example["code"], small)
        else:
            above = "\n" * example.string.count("\n", 0, example.start("code"))
            exec(compile(above + example["code"], page, "exec"), names)
    text = "\n".join(line.rstrip() for line in output.getvalue().splitlines()).strip("\n")
    if most := re.fullmatch(r"paragraphs: (\d+)", example["note"] or ""):
        text = "\n\n".join([*text.split("\n\n")[: int(most[1])], "..."]) if text else ""
    return f"\n```text\n{text}\n```\n" if text else ""


def save_picture(path: Path) -> None:
    """The current figure, with a small palette to keep the file small."""
    buffer = io.BytesIO()
    plt.savefig(buffer, format="png", dpi=100, bbox_inches="tight")
    image = Image.open(buffer).convert("RGB")
    image.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(path)


@contextmanager
def few_draws() -> Iterator[None]:
    """Cut every fit, every call of PyMC's sampler and every study short."""
    import pymc as pm

    fit, replicate, sample = dp.fit, dp.replicate, pm.sample
    with (
        mock.patch.object(dp, "fit", lambda *given, **named: fit(*given, **named | FEW_DRAWS)),
        mock.patch.object(dp, "replicate", lambda one, _, **named: replicate(one, 2, **named)),
        mock.patch.object(pm, "sample", lambda *_, **named: sample(**named | FEW_DRAWS)),
        joblib.parallel_config(n_jobs=1),
    ):
        yield


def run_page(page: Path, small: bool) -> str:
    """The page with fresh printouts. Its pictures are saved, unless the run is small."""
    names: dict[str, Any] = {"__name__": "__main__"}

    def refreshed(example: re.Match[str]) -> str:
        if not is_run(example):
            return example[0]
        where = f"{page.name}, line {example.string.count(chr(10), 0, example.start()) + 1}"
        block = printout(example, page, names, small)
        drawn, shown = len(plt.get_fignums()), int(bool(example["image"]))
        if drawn != shown:
            raise RuntimeError(f"{where}: the example draws {drawn} figures, and shows {shown}.")
        if small and bool(block) != bool(example["printout"]):
            raise RuntimeError(f"{where}: the printout is out of date. Run `make manual`.")
        if drawn and not small:
            save_picture(page.parent / example["picture"])
        plt.close("all")
        return example["source"] + block + (example["image"] or "")

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / DATA).parent.mkdir()
        shutil.copy(ROOT / DATA, folder / DATA)
        stack.enter_context(chdir(folder))
        stack.enter_context(plt.rc_context())
        stack.enter_context(pd.option_context("display.width", WIDTH, "display.max_columns", None))
        # The verdict repeats a fit's warnings.
        stack.enter_context(warnings.catch_warnings(action="ignore", category=dp.DProbWarning))
        if small:
            stack.enter_context(few_draws())
        return EXAMPLE.sub(refreshed, page.read_text(encoding="utf-8"))


def signature(name: str, thing: Any) -> str:
    """Names and defaults only, since the way that annotations print varies with Python."""
    if isinstance(thing, type) and issubclass(thing, BaseException):
        return f"class {name}({thing.__base__.__name__})"
    parts = []
    for own in inspect.signature(thing).parameters.values():
        if own.kind is own.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        default = "" if own.default is own.empty else f"={own.default!r}".replace("'", '"')
        stars = "**" * (own.kind is own.VAR_KEYWORD)
        parts.append(stars + own.name + default.replace("<factory>", "..."))
    return textwrap.fill(f"{name}({', '.join(parts)})", WIDTH, subsequent_indent="    ")


def markdown(docstring: str) -> str:
    """A docstring in NumPy's style, with each section's entries as a list."""
    blocks = []
    for block in re.sub(r"(?m)^(\w.*)\n-{3,}\n", r"**\1**\n\n", docstring).split("\n\n"):
        if block.startswith((" ", ">>>", "===")):
            blocks.append(f"```text\n{textwrap.dedent(block)}\n```")
        elif "\n    " in block:
            entries = re.findall(r"(?m)^(\S.*)((?:\n    .*)*)", block)
            items = (f"- `{name}`: {' '.join(text.split())}" for name, text in entries)
            blocks.append("\n".join(items))
        else:
            blocks.append(block)
    return "\n\n".join(blocks)


def attributes(thing: Any) -> str:
    """The fields of a class that have docstrings of their own, as a docstring's section."""
    if not isinstance(thing, type):
        return ""
    body = ast.parse(inspect.getsource(thing)).body[0].body
    entries = [
        f"{field.target.id}\n    {' '.join(text.value.value.split())}"
        for field, text in pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr)
    ]
    return "\n\nAttributes\n---\n" + "\n".join(entries) if entries else ""


def command_help(*command: str) -> str:
    """Without the line of usage, which each version of Python wraps in its own way."""
    with mock.patch.dict(os.environ, COLUMNS=str(WIDTH)), redirect_stdout(io.StringIO()) as output:
        dprob(*command, "--help")
    return output.getvalue().split("\n\n", 1)[1]


def api_page() -> str:
    names = sorted(dp.__all__, key=str.lower)
    commands = re.findall(r"(?m)^    (\w+)", command_help())
    titles = [*names, *(f"dprob {command}" for command in commands)]
    blocks = [
        "# API reference",
        "<!-- Written by docs/build.py from the docstrings. Edit those, and not this page. -->",
        "These names and the command's flags are the public interface. Submodules are not.\n"
        "`idata` is a result of `fit`, `evaluate` or `load`.",
        ",\n".join(f"[`{title}`](#{title.lower().replace(' ', '-')})" for title in titles),
    ]
    for name in names:
        thing = getattr(dp, name)
        blocks += [f"## {name}", f"```text\n{signature(name, thing)}\n```"]
        blocks.append(markdown(inspect.getdoc(thing) + attributes(thing)))
    for command in commands:
        blocks += [f"## dprob {command}", f"```text\n{command_help(command)}```"]
    return "\n\n".join(blocks) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES, metavar="PAGE")
    parser.add_argument("--small", action="store_true")
    options = parser.parse_args()
    matplotlib.use("Agg")
    for page in map(Path.resolve, options.pages):
        text = api_page() if page == API else run_page(page, options.small)
        if not options.small:
            page.write_text(text, encoding="utf-8")
        print(f"{page.name} ran", flush=True)


if __name__ == "__main__":
    main()
