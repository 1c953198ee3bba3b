"""Signs that a reading is nonsense, whichever options led to it, each with its remedy.

There is a file for the `columns`, the `times` and the `nodes`; `guess` finds the columns that fit.
A message writes a remedy as ``option=value``, ready to be passed.
"""
