"""The pieces of any C header: its guard, identifiers, names in comments, arrays and templates."""

import hashlib
import re
import textwrap
from collections.abc import Sequence
from importlib.resources import files
from string import Template
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import ArrayLike

from twohop_control._base import warn
from twohop_control.model.network import Network

_LARGE_BYTES = 1_000_000


def fill(template: str, **fields: Any) -> str:
    """The text of a template, with the ``fields`` in place of its $names.

    The first word of the template's name is its folder under ``templates``.
    """
    path = files(__package__) / "templates" / template.partition("_")[0] / f"{template}.h.in"
    return Template(path.read_text("ascii")).substitute(fields)


def guarded(prefix: str, text: str, remedy: str) -> str:
    """The finished header: ``text`` inside an include guard, which follows its opening comment.

    The guard holds a digest of the text, so a program can include the same header twice, but not
    two different headers with one ``prefix``. A very large header draws a warning that ends in
    ``remedy``, which is a sentence that says how to make the header smaller.
    """
    code = re.sub(r"\A/\*.*?\*/\n", "", text, flags=re.DOTALL)
    digest = hashlib.sha256(text.encode()).hexdigest()[:16]
    comment = text.removesuffix(code)
    header = fill("shared_guard", prefix=prefix, digest=digest, comment=comment, code=code.strip())
    if len(header) > _LARGE_BYTES:
        warn(f"this C header is very large: {len(header) / 1e6:.1f} MB of text. {remedy}")
    return header


def identifier(stem: str, fallback: str) -> str:
    """A file's ``stem`` as a C name, after ``fallback`` if the stem does not start with a letter.

    The name has only letters, digits and single underscores, since C++ reserves the rest.
    """
    words = re.findall("[A-Za-z0-9]+", stem)
    return "_".join(words if words and words[0][0].isalpha() else [fallback, *words])


def described(names: Sequence[str], net: Network | None, goal: str) -> str:
    """Comment lines with the ``goal``, the numbered classes and the network, where those are known.

    Percent-encoding leaves nothing that could end the comment, join lines or form a trigraph.
    """

    def listed(values: ArrayLike) -> str:
        return ", ".join(f"{value:.7g}" for value in np.ravel(values))

    lines = [goal] if goal else []
    if net is not None and net.times is not None:
        lines.append(f"The rates are constant between the times {listed(net.times)}.")
    if net is not None and net.direct_rate:
        lines.append(f"The source meets the destination at the rate {net.direct_rate:.7g}.")
    lines.append("Classes, with names percent-encoded as in a URL:")
    for i, name in enumerate(names):
        lines.append(f"  {i}: {quote(name, safe=' ', errors='surrogatepass')}")
        if net is not None:
            rates = (
                f"source_rate {listed(net.source_rate[i])}; dest_rate {listed(net.dest_rate[i])}"
            )
            lines.append(f"     nodes {listed(net.nodes[i])}; {rates}")
    return commented(lines)


def commented(paragraphs: Sequence[str]) -> str:
    """The ``paragraphs`` as lines inside a C comment. Empty paragraphs are left out."""
    wrapper = textwrap.TextWrapper(99, " * ", " *   ", break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, filter(None, paragraphs)))


def constant(c_type: str, name: str, values: ArrayLike, attribute: str = "") -> str:
    """The definition of a constant number or array, with every digit.

    An ``attribute`` follows the name of an array, and can say in which memory the array lies.
    """
    array = np.asarray(values)
    # Whole numbers in an array need no cast, which would more than double their text.
    cast = "" if array.dtype.kind in "iu" and array.ndim else f"({c_type})"
    suffix = "u" if array.dtype == np.uint32 else ""

    def braced(part: Any, indent: str) -> str:
        if part.ndim == 0:
            return f"{cast}{part.item()!r}{suffix}"
        inner = [braced(entry, indent + "    ") for entry in part]
        if part.ndim == 1:
            options: Any = {"break_long_words": False, "break_on_hyphens": False}
            return "{" + f"\n{indent} ".join(textwrap.wrap(", ".join(inner), 88, **options)) + "}"
        return "{\n" + "".join(f"{indent}    {entry},\n" for entry in inner) + indent + "}"

    shape = "".join(f"[{size}]" for size in array.shape)
    if not shape:  # a macro, since a constant that no function uses would draw a warning
        return f"#define {name} ({braced(array, '')})"
    declared = f"{name}{shape} {attribute}".rstrip()
    return f"static const {c_type} {declared} = {braced(array, '')};"
