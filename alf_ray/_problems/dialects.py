"""LP and MPS text as modelling tools write it, rewritten so that HiGHS reads it rightly. Lines keep their numbers."""

import re
from pathlib import Path

from alf_ray._errors import InputError

EXTRA_LINE = "\0"  # a line end that the file did not have; text files hold no NUL
_CONSTRAINTS = re.compile(r"^[ \t]*(subject\s+to|such\s+that|s\.t\.|st\.?):?(?=\s|$)", re.I | re.M)
_AFTER_CONSTRAINTS = re.compile(r"^[ \t]*(bounds?|bin(ary|aries)?|gen(erals?)?|end)\b(?![ \t]*:)", re.I | re.M)
_NUMBER = r"[-+]?[ \t]*(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RANGED = re.compile(rf"^[ \t]*(?:([^\s:]+)[ \t]*:)?[ \t]*({_NUMBER})\s*<=?([^<>=:]+)<=?\s*({_NUMBER})", re.M)


def place(path: Path, text: str, offset: int) -> str:
    line = text.count("\n", 0, offset) + 1
    return f"{path}, line {line}"


def _hide(part: str) -> str:
    return f"@{part.encode().hex()}@_"


def restore(name: str) -> str:
    """A name as the file has it."""
    return re.sub(r"@((?:[0-9a-f]{2})+)@_", lambda match: bytes.fromhex(match[1]).decode(), name)


def plain_lp(text: str, path: Path) -> str:
    text = re.sub(r"\\\*.*?\*\\|\\[^\n]*", lambda comment: "\n" * comment[0].count("\n"), text, flags=re.S)
    if not re.search(r"^[ \t]*end\s*$", text, re.I | re.M):
        raise InputError(f"{place(path, text, len(text.rstrip()))}: the file ends before its 'End' line")
    text = re.sub(r"\A(\s*(?:max|min)imi)se\b", r"\1ze", text, flags=re.I)
    text = re.sub(r"(?<=[\w\]])\[[^\][*^\n]*\]", lambda index: _hide(index[0]), text)  # x[0,1]
    section = _CONSTRAINTS.search(text)
    if not section:
        return text
    after = _AFTER_CONSTRAINTS.search(text, section.end())
    end = after.start() if after else len(text)
    rows = text[section.end() : end]
    if "[" in rows:  # HiGHS rejects a quadratic constraint without saying which
        names = re.findall(r"([^\s:]+)\s*:", rows[: rows.index("[")])
        which = f"constraint {restore(names[-1])}" if names else "a constraint"
        where = place(path, text, section.end() + rows.index("["))
        raise InputError(f"{where}: {which} is quadratic; it must be linear")

    def two_rows(ranged: re.Match) -> str:
        name, low, terms, high = ranged.groups()
        lower, upper = (f"{name}{_hide(side)}:" if name else "" for side in (":lower", ":upper"))
        return f" {lower} {terms} >= {low}{EXTRA_LINE} {upper} {' '.join(terms.split())} <= {high}"

    return text[: section.start()] + "subject to" + _RANGED.sub(two_rows, rows) + text[end:]


def plain_mps(text: str, path: Path) -> tuple[str, bool]:
    """Also whether the file asks to maximise, which HiGHS overlooks in some spellings."""
    if quadratic := re.search(r"^QCMATRIX[ \t]+(\S+)", text, re.M):
        where = place(path, text, quadratic.start())
        raise InputError(f"{where}: constraint {quadratic[1]} is quadratic; it must be linear")
    if not re.search(r"^[ \t]*ENDATA", text, re.I | re.M):
        raise InputError(f"{place(path, text, len(text.rstrip()))}: the file ends before its ENDATA line")
    chosen, first = re.search(r"^OBJNAME\s+(\S+)", text, re.M), re.search(r"^[ \t]+N[ \t]+(\S+)", text, re.M)
    if chosen and first and chosen[1] != first[1]:
        raise InputError(f"{place(path, text, chosen.start())}: the objective {chosen[1]} must be the first N row")
    maximise = re.search(r"^(OBJSENSE\s+|\*SENSE:[ \t]*)MAX", text, re.I | re.M)
    return re.sub(r"^(LAZYCONS|USERCUTS)[ \t]*$", "*", text, flags=re.M), bool(maximise)
