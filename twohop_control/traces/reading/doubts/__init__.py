"""Signs of a wrong reading, in the `columns`, the `times` or the `nodes`.

There is one rule. Where the likelier reading is clear, it is taken. Where it is not, an error names
the argument that settles it, as ``option=value``. A warning is only for a trace that is right
either way. Values can show that a column is in the wrong role, but not which role is right, so
`advice` proposes columns by their names only, and otherwise asks.
"""
