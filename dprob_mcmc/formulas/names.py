"""Column names in a formula.

Each is swapped for a plain alias before anything is parsed. So a name may hold any character, or
be that of a function.
"""

import re
import unicodedata
from collections.abc import Sequence

from dprob_mcmc.errors import InputError, unknown

_NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf"""`(?P<quoted>(?:[^`]|``)+)`
    | (?P<operator>%\w*%)
    | (?<![\w.])(?P<name>{_NAME})(?P<applied>\s*(?:\(|=(?!=)))?""",
    re.VERBOSE,
)
ALIAS = re.compile(r"_column_(\d+)_")
TRUTHS = {"True": True, "TRUE": True, "T": True, "False": False, "FALSE": False, "F": False}


def quote(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if re.fullmatch(_NAME, name) else "`" + name.replace("`", "``") + "`"


def bare_names(text: str) -> list[str]:
    """The names in `text` that are not in backticks, not called, and not the number pi."""
    names = (m["name"] for m in _TOKEN.finditer(text) if m["name"] and not m["applied"])
    return [name for name in dict.fromkeys(names) if name not in ("pi", "np.pi")]


def aliased_columns(text: str, columns: Sequence[str]) -> tuple[str, ...]:
    """The columns whose aliases are in `text`, in order."""
    return tuple(columns[int(position)] for position in dict.fromkeys(ALIAS.findall(text)))


def alias(position: int) -> str:
    """The plain name that stands for the column at this position."""
    return f"_column_{position}_"


def restore(text: str, columns: Sequence[str]) -> str:
    """The text with each alias turned back into its column's name."""
    return ALIAS.sub(lambda match: quote(columns[int(match[1])]), text)


def aliased_sides(text: object, columns: Sequence[str]) -> tuple[str, str]:
    """A formula's sides, with aliases for columns and one spelling for a function or constant."""
    if not isinstance(text, str):
        raise InputError(f'A formula is text such as "y ~ a + b", not {type(text).__name__}.')
    text = unicodedata.normalize("NFC", text)
    positions = {name: position for position, name in enumerate(columns)}

    def swap(match: re.Match[str]) -> str:
        if match["operator"]:
            return match[0]
        name = match["name"] or match["quoted"].replace("``", "`")
        plain = name.removeprefix("np.")
        if match["applied"] and not ALIAS.search(name):
            return str({"factor": "C", "as.factor": "C"}.get(plain, plain) + match["applied"])
        if name in positions and not match["applied"]:
            return alias(positions[name])
        if match["name"] and (plain == "pi" or plain in TRUTHS):
            return str(TRUTHS.get(plain, plain))
        raise unknown("column", name, columns)

    if "'" in (bare := _TOKEN.sub("", text)) or '"' in bare:
        raise InputError(
            "A formula cannot hold quoted text. Put a column's name in `backticks`. To single out "
            "a level, add a column to the data."
        )
    if "#" in bare or ALIAS.search(bare):
        raise InputError("A formula cannot hold a comment. Put a column's name in `backticks`.")
    try:
        aliased = _TOKEN.sub(swap, text).replace("^", "**")
    except InputError as error:
        odd = [name for name in columns if quote(name) != name and name in text]
        if odd := [name for name in odd if quote(name) not in text]:
            raise InputError(f"{error} In a formula, write {quote(odd[0])} in backticks.") from None
        raise
    left, tilde, right = aliased.partition("~")
    return (left, right) if tilde else ("", aliased)
