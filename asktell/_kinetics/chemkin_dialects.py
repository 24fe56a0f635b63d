"""Rewrites a CHEMKIN file, in any of the forms in which they are published, for Cantera's converter."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

import attrs

from .chemkin_reactions import NUMBER, SourceLine, plain_number, spelt, standard_reactions

Sections = dict[str, list[SourceLine]]

_TITLES = {"ELEM": "ELEMENTS", "SPEC": "SPECIES", "THER": "THERMO", "REAC": "REACTIONS", "TRAN": "TRANSPORT"}
_TITLE = re.compile(
    r"\s*(ELEM(?:ENTS?)?|SPEC(?:IES)?|THER(?:MO?)?|REAC(?:TIONS?)?|TRAN(?:SPORT)?)(?!\S)(\s+NASA9)?", re.IGNORECASE
)
_END = re.compile(r"(?<!\S)END(?:OFDATA)?\b(?![-(])", re.IGNORECASE)
_COEFFICIENT = r"[-+]?[0-9]*\.[0-9]+[EeDd][-+ ]?[0-9]+"
_RECORD_END = re.compile(rf"(.{{20}}[GLS])((?:\s*{NUMBER}(?=\s|$)){{2,3}}?)(?:\s+0)?(?:\s+1)?\s*$")
_BINARY_FITS = "The fits of binary diffusion coefficients among its transport data are not used."


def to_ascii(text: str) -> str:
    """Replace each other character by one ASCII character, so that fixed columns stay in place."""

    def replacement(found: re.Match[str]) -> str:
        first = "-" if found[0] in "\u2010\u2011\u2013\u2212" else unicodedata.normalize("NFKD", found[0])[0]
        return first if first.isascii() and first.isprintable() else "?"

    return re.sub(r"[^\t\n -~]", replacement, re.sub("[\f\x1a]", " ", text))


def sections_of(text: str, first: str, remarks: list[str]) -> Sections:
    """Return the lines of each section, of which the first is the rest of its title's line.

    The file begins in the section `first`. In a file of reactions that is "", and what follows an END is ignored up to
    the next title, as CHEMKIN does. A section may come in several parts.
    """
    sections, title = {first: [SourceLine(1, "")]}, first
    for number, row in enumerate(to_ascii(text).split("\n"), 1):
        code, mark, comment = row.partition("!")
        found = _TITLE.match(code)
        if found and not ("REACTIONS" in sections and found[1][:4].upper() in ("ELEM", "SPEC")):
            title, code = _TITLES[found[1][:4].upper()] + " NASA9" * bool(found[2]), code[found.end() :]
            if title not in ("ELEMENTS", "SPECIES"):
                options = " ".join(re.sub(r"MAXSP\s*=\s*[0-9]+", "", code.upper()).split())
                head = sections.setdefault(title, [SourceLine(number, options, mark + comment)])[0]
                if title == "REACTIONS" and options != head.code:
                    raise ValueError(f"line {number}: a second section of reactions must have the units of the first")
                continue
        end = _END.search(code) if title in ("ELEMENTS", "SPECIES") else _END.match(code.lstrip())
        code = code[: end.start()] if end else code
        if title or len(sections) == 1:
            sections.setdefault(title, []).append(SourceLine(number, code if title else "", mark + comment))
        elif code.strip() and "REACTIONS" not in sections:
            raise ValueError(f"line {number}: {code.strip()!r} stands outside any section")
        elif "=" in code:
            remarks.append("What follows the END of its reactions is not used.")
        title = first if end else title
    return sections


def standard_lines(sections: Sections, species: Mapping[str, str], remarks: list[str]) -> Iterator[SourceLine]:
    """Yield the lines of the file, and add to `remarks` what is not used. `species` is a `spelling_table`."""
    for title, (head, *lines) in sections.items():
        if not title:
            yield from lines
            continue
        yield attrs.evolve(head, code=f"{title} {head.code}")
        if title == "REACTIONS":
            yield from standard_reactions(lines, species)
        elif title == "THERMO":
            yield from _thermo(head, lines, species)
        elif title == "TRANSPORT":
            yield from _transport(lines, species, remarks)
        else:
            yield from lines
        yield SourceLine(head.number, "END")


def _own_names(names: Sequence[str], species: Mapping[str, str]) -> dict[str, str]:
    """Return the species of each entry. One in another letter case counts only if there is no exact one."""
    exact = set(names)
    return {name: name if spelt(name, species) in exact else spelt(name, species) for name in names}


def _thermo(head: SourceLine, lines: Sequence[SourceLine], species: Mapping[str, str]) -> Iterator[SourceLine]:
    """Yield the default temperatures, and then each record of NASA polynomials in its columns."""
    filled = [line for line in lines if line.code.strip()]
    limits = [word.rstrip(",") for word in filled[0].code.split()[:3]] if filled else []
    has_limits = len(limits) == 3 and all(re.fullmatch(NUMBER, word) for word in limits)
    yield SourceLine(head.number, " ".join(map(plain_number, limits)) if has_limits else "300 1000 5000")
    rows, codes = [_coefficients(line.code) for line in filled], dict[int, str]()
    starts = [i for i in range(len(rows) - 3) if not rows[i] and all(rows[i + 1 : i + 4])]
    starts = [i for i in starts if not (i and filled[i - 1].code.rstrip().endswith("&"))]  # a long list of elements
    names = _own_names([filled[i].code.split()[0] for i in starts], species)
    for i in starts:
        codes[filled[i].number] = _first_row(filled[i].code, names)
        codes |= {filled[i + k].number: f"{rows[i + k]:<79}{k + 1}" for k in (1, 2, 3)}
    yield from (attrs.evolve(line, code=codes.get(line.number, line.code)) for line in lines)


def _coefficients(code: str) -> str:
    """Return a row of coefficients in columns of 15 characters, or "" if it is something else."""
    fields = [code[start : start + 15].strip() for start in range(0, 75, 15)]
    fields = [re.sub(r"(?<=[EeDd]) ", "+", field) for field in fields]
    if not all("." in field and re.fullmatch(NUMBER, field) for field in fields[:4]):
        fields = [field.replace(" ", "+") for field in re.findall(_COEFFICIENT, code)]
        if len(fields) not in (4, 5) or not re.fullmatch(r"\s*[234]?\s*", re.sub(_COEFFICIENT, "", code)):
            return code[:79] if code[79:80] in ("2", "3", "4") else ""
    fields = list(map(plain_number, fields))
    return "".join(f"{field:>15}" if len(field) <= 15 else f"{float(field):15.8E}" for field in fields)


def _first_row(code: str, names: Mapping[str, str]) -> str:
    name = code.split()[0]
    if code[79:80] != "1" and (found := _RECORD_END.search(code.expandtabs())):  # the columns have moved
        code = f"{name:<23} {found[1]}{''.join(f'{each:>10}' for each in found[2].split())}"
    code = code.replace(name, names[name], 1)
    if re.fullmatch(r"[A-Za-z][A-Za-z ][ 0-9.]{3}", code[73:78]):  # the converter reads a fifth element after column 80
        return f"{code[:73]:<79}1{code[73:78]:<10}"
    return f"{code[:79]:<79}1{code[80:] if code[79:80] == '1' else ''}"


def _transport(lines: Sequence[SourceLine], species: Mapping[str, str], remarks: list[str]) -> Iterator[SourceLine]:
    """Yield the six parameters of each species, without any text after them."""
    entries = []
    for line in lines:
        words = [plain_number(word.rstrip(",")) for word in line.code.split()]
        if len(words) > 1 and re.fullmatch(NUMBER, words[1]):
            has_text = len(words) > 7 and not re.fullmatch(NUMBER, words[7])
            entries.append((line, words[:7] if has_text else words))
        elif len(words) > 2 and all(spelt(word, species) in species for word in words[:2]):
            remarks.append(_BINARY_FITS)
    names = _own_names([words[0] for _, words in entries], species)
    yield from (attrs.evolve(line, code=" ".join([names[words[0]], *words[1:]])) for line, words in entries)
