"""Tables that stay in a chip's flash, each with a C function that reads one entry."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twohop_control.codegen.c_text import constant, fill

_AVR_ARRAY_BYTES = 2**15 - 16  # the compiler for an AVR takes no array of 2^15 bytes
_AVR_ENTRIES = 2**16 - 4  # what its size_t can count


def flash_tables(p: str, tables: Mapping[str, tuple[str, NDArray[Any]]], remedy: str) -> str:
    """The ``tables``, which have a C type and values, and ``p_name_at(i)`` to read each one flat.

    The size of a value's NumPy type must be that of its C type, or 8 for a C float. A chip that is
    too small gets an error from the compiler, which ends in the sentence ``remedy``.
    """
    declarations, definitions, total = [], [], 0
    for key, (c_type, table) in tables.items():
        values = np.pad(table.ravel(), (0, -table.size % 4))  # an ESP8266 reads whole words
        name, size = f"{p}_{key}", min(values.itemsize, 4)
        part = _AVR_ARRAY_BYTES // size if values.size <= _AVR_ENTRIES else values.size
        arrays, byte = [], ""
        for first in range(0, values.size, part):
            array, i = (f"{name}_from_{first}", f"(i - {first}u)") if first else (name, "i")
            arrays += [constant(c_type, array, values[first : first + part], f"{p}_in_flash")]
            here = f"{p}_byte({array}, {i} * sizeof value + k)"
            byte = f"i >= {first}u ? {here}\n            : {byte}" if first else here
        declaration = f"{p}_reader {c_type} {name}_at(size_t i)"
        fields = {"declaration": declaration, "c_type": c_type, "byte": byte}
        definitions.append(fill("shared_table", arrays="\n".join(arrays), **fields))
        declarations.append(f"{declaration};")
        total += size * values.size
    return fill(
        "shared_flash",
        p=p,
        bytes=total,
        too_long=int(any(table.size > _AVR_ENTRIES for _, table in tables.values())),
        remedy=remedy,
        declarations="\n".join(declarations),
        definitions="\n".join(definitions).rstrip(),
    )
