"""Arguments, exit statuses and messages. Nothing heavy is imported until a command runs."""

import argparse
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from dprob_mcmc import __version__
from dprob_mcmc.errors import InputError
from dprob_mcmc.families.choices import FAMILIES, LINK_NAMES


class _ArgumentParser(argparse.ArgumentParser):
    """A parser that takes no abbreviations, and gives each error in one line."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would stop working when a flag is added.
        super().__init__(**options, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"dprob: error: {message}. See '{self.prog} --help'.\n")


def _add_file_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the file (all detected unless given)").add_argument
    add("--encoding", help="such as cp1250")
    add("--delimiter", metavar="CHAR", help="such as ';' or tab")
    add("--decimal", choices=[".", ","], metavar="CHAR", help="the decimal mark, . or ,")
    add("--sheet", help="the name of a workbook's sheet")
    add("--header-row", type=int, metavar="N", help="the row of the column names, from 1")
    add("--text", nargs="+", metavar="X", help="columns to read as factors, as typed")
    add("--numbers", nargs="+", metavar="X", help="columns to read as numbers, not as codes")


def _add_output_options(parser: argparse.ArgumentParser, default: str | None = "text") -> None:
    add = parser.add_argument
    add("--estimator", type=int, choices=[1, 2], default=1, help="of the divergence (default 1)")
    if default:
        about = f"of the output (default {default})"
        add("--format", choices=["text", "csv"], default=default, help=about)


def _add_result_options(parser: argparse.ArgumentParser, default: str | None = "text") -> None:
    _add_output_options(parser, default)
    about = "show the paper's labels for lack of fit"
    parser.add_argument("--evidence", action="store_true", help=about)
    about = "the misfit that is negligible (default 0.05, or 0.02 for events and counts)"
    parser.add_argument("--tolerance", type=float, metavar="X", help=about)


def _add_run_options(parser: argparse.ArgumentParser, *, is_check: bool = False) -> None:
    _add_result_options(parser)
    add = parser.add_argument
    add("--out", type=Path, metavar="RESULT.nc", help="save the result")
    add("--replicates", type=int, metavar="N", help="of the test of adequacy (default 199)")
    if not is_check:
        add("--calibrate", action="store_true", help="test the best model's adequacy")
        about = "for --calibrate: test the mean alone, or assume normal noise (default wild)"
        add("--simulation", choices=["wild", "gaussian"], help=about)
    add("--quiet", action="store_true", help="show no progress")
    add = parser.add_argument_group("the reference").add_argument
    about = f"sample, maximise or fix its hyperparameters (default {'eb' if is_check else 'mcmc'})"
    add("--method", choices=["mcmc", "eb", "fixed"], help=about)
    about = "zero is the paper's (default: a constant and the candidates' terms)"
    add("--mean", choices=["constant", "linear", "zero"], help=about)
    about = "flexible also sees unequal variance, skew and heavy tails"
    about += f" (default {'flexible' if is_check else 'gaussian'})"
    add("--noise", choices=["gaussian", "flexible"], help=about)
    for name in ("bandwidth", "scale"):
        add(f"--{name}-prior", type=float, nargs=2, metavar=("SHAPE", "RATE"), help="a gamma prior")
    add("--bandwidth", type=float, nargs="+", metavar="X", help="for --method fixed")
    add("--scale", type=float, metavar="X", help="for --method fixed")
    add("--starts", type=int, metavar="N", help="size of the search for modes (default 6)")
    add("--approximation", choices=["auto", "exact", "low_rank"], help="(default auto)")
    add = parser.add_argument_group("sampling").add_argument
    add("--seed", type=int, dest="random_seed", metavar="N", help="makes the run repeatable")
    add("--draws", type=int, metavar="N", help="kept in each chain (default: until converged)")
    add("--tune", type=int, metavar="N", help="warm-up draws in each chain (default 100)")
    add("--chains", type=int, metavar="N", help="(default 4)")
    add("--cores", type=int, metavar="N", help="(default all)")
    add("--target-accept", type=float, metavar="P", help="raise it if there are divergences")
    add("--nuts-sampler", choices=["pymc", "nutpie"], help="(default pymc)")


def _add_model_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--weights", metavar="COLUMN", help="the rows' precisions")
    parser.add_argument("--frequencies", metavar="COLUMN", help="how many rows each stands for")
    add = parser.add_argument_group("related rows (write groups in the formula)").add_argument
    add("--time", metavar="COLUMN", help="numbers or dates, along which the noise is correlated")
    add("--space", nargs="+", metavar="COLUMN", help="coordinates, over which it is correlated")
    add = parser.add_argument_group("families").add_argument
    add("--family", choices=list(FAMILIES), help="of the candidates (default gaussian)")
    add("--link", choices=LINK_NAMES, help="(default: the family's usual one)")
    add("--trials", metavar="COLUMN", help="how many trials the events are out of")
    add("--exposure", metavar="COLUMN", help="what a count is in proportion to, such as time")
    add("--event", metavar="LABEL", help="which of the response's two labels is the event")
    add("--levels", nargs="+", metavar="LABEL", help="an ordinal response's, the lowest first")


def _parser() -> argparse.ArgumentParser:
    about = "Compare, average and check regression models with D-probabilities."
    parser = _ArgumentParser(prog="dprob", description=about)
    parser.add_argument("--version", action="version", version=f"dprob-mcmc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        sentence = f"{purpose[0].upper()}{purpose[1:]}."
        return commands.add_parser(name, help=purpose, description=sentence)

    fit = command("fit", "score candidate models on a text, xlsx, Stata, SPSS or Parquet file")
    fit.add_argument("file", type=Path)
    target = fit.add_mutually_exclusive_group(required=True)
    target.add_argument("--response", metavar="Y", help="the column to model")
    target.add_argument("--formula", help='such as "y ~ a * b + log(c)"')
    add = fit.add_argument
    add("--predictors", nargs="+", metavar="X", help="with --response (default: all others)")
    add("--always", nargs="+", metavar="TERM", help="terms that every subset keeps")
    about = "a model to score in place of all subsets; repeat it"
    add("--candidate", nargs=2, action="append", metavar=("LABEL", "FORMULA"), help=about)
    about = "a curve to score, such as 'top * x / (half + x)', with any starting values; repeat it"
    words = ("LABEL", "CURVE [NAME=START]")
    add("--nonlinear", nargs="+", action="append", metavar=words, help=about)
    about = "of a --candidate's coefficients, such as '[[100, 0], [0, 4]]'"
    add("--prior-covariance", nargs=2, action="append", metavar=("LABEL", "MATRIX"), help=about)
    about = "uniform (default), bernoulli P, bernoulli TERM=P ..., or beta_binomial A B"
    add("--model-prior", nargs="+", metavar="WORD", help=about)
    add("--max-terms", type=int, metavar="N", help="the largest subset")
    about = "among the subsets (default auto)"
    add("--search", choices=["auto", "exact", "stochastic"], help=about)
    add("--g", type=float, help="Zellner's g (default: a flat prior)")
    _add_model_options(fit)
    about = "a --candidate's own family or link; zero_inflated, hurdle, truncated or independent; "
    about += "or a formula for its spread or its zeros, as in spread=x"
    fit.add_argument(
        "--candidate-family", nargs="+", action="append", metavar=("LABEL", "WORD"), help=about
    )
    _add_run_options(fit)
    _add_file_options(fit)

    check = command("check", "test one model of a file's data, and say whether any misfit matters")
    add = check.add_argument
    add("file", type=Path)
    add("--formula", required=True, help='the model, such as "y ~ a * b + log(c)"')
    add("--spread", metavar="TERMS", help="a formula for the log of the noise's size")
    zeros: dict[str, Any] = {"nargs": "?", "const": True, "default": False, "metavar": "TERMS"}
    add("--zero-inflated", **zeros, help="for counts: allow extra zeros, with any formula for them")
    add("--hurdle", **zeros, help="give all the zeros a chance of their own, with any formula")
    add("--truncated", action="store_true", help="for counts that cannot be zero")
    about = "a file of simulated responses, with a row for each of the data's and a column a draw"
    add("--simulated", type=Path, metavar="FILE", help=f"check this instead: {about}")
    add("--plot", type=Path, metavar="FIGURE.png", help="save the figure of the residuals")
    _add_model_options(check)
    _add_run_options(check, is_check=True)
    _add_file_options(check)

    improve = command("improve", "mend a saved result's rejected formula, a step at a time")
    add = improve.add_argument
    add("result", type=Path)
    add("--model", metavar="LABEL", help="to start from (default: the tested one, or the best)")
    add("--out", type=Path, metavar="BETTER.nc", help="save the new result")
    add("--seed", type=int, dest="random_seed", metavar="N", help="makes the run repeatable")
    add("--quiet", action="store_true", help="show no progress")
    _add_result_options(improve)

    summary = command("summary", "print a saved result")
    add = summary.add_argument
    add("result", type=Path)
    instead = summary.add_mutually_exclusive_group().add_argument
    instead("--coefficients", action="store_true", help="print the averaged coefficients instead")
    instead("--ratios", action="store_true", help="print them as odds or rate ratios instead")
    instead("--residuals", action="store_true", help="print each row's residual instead")
    instead("--effects", action="store_true", help="print the average effects instead")
    about = "for those tables: average (default, or else the best), best, median or a model's label"
    add("--using", default="average", help=about)
    _add_result_options(summary)

    predict = command("predict", "predict the rows of a new file from a saved result")
    add = predict.add_argument
    add("result", type=Path)
    add("file", type=Path)
    about = "average (default), best, median, reference or a model's label"
    add("--using", default="average", help=about)
    weights = "g_prior hyper_g bic aic exponential jzs hyper_g_n eb_local eb_global".split()
    add("--weights", choices=weights, help="in place of the D-probabilities")
    add("--level", type=float, default=0.9, help="of the interval (default 0.9)")
    about = "what it covers (default observation)"
    add("--interval", choices=["observation", "mean", "count"], default="observation", help=about)
    _add_output_options(predict, "csv")
    _add_file_options(predict)

    report = command("report", "write a saved result as one HTML page")
    report.add_argument("result", type=Path)
    report.add_argument("--out", type=Path, required=True, metavar="REPORT.html")
    _add_result_options(report, None)

    _add_run_options(command("demo", "fit the Los Angeles ozone data"))
    return parser


def _say(kind: str, message: object) -> None:
    text = "".join(char if char.isprintable() else " " for char in str(message))
    print(f"dprob: {kind}: {text}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that the arguments name, and return its exit status."""
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A table goes to a file as UTF-8; a console shows what it can.
        is_csv = getattr(options, "format", None) == "csv" and not sys.stdout.isatty()
        sys.stdout.reconfigure(encoding="utf-8" if is_csv else None, errors="backslashreplace")
    # Treat a polite kill as Ctrl-C, so that the workers are stopped too.
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            from dprob_mcmc.cli import commands

            getattr(commands, options.command)(options)
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError) as error:
        _say("error", error)
        return 2
    except KeyboardInterrupt:
        _say("interrupted", "the command did not finish.")
        return 130
    finally:
        signal.signal(signal.SIGTERM, earlier)
    return 0
