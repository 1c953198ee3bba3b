"""Loading a gain table. This is where a table, which knows no policies, gets its `Feedback`."""

from twohop_control._base.immutable import changed
from twohop_control._files.text import PathLike
from twohop_control.protocol.feedback import Feedback
from twohop_control.tables.files import read_table
from twohop_control.tables.law import Law
from twohop_control.tables.table import GainTable, Source


def source_policy(law: Law, source: Source) -> Feedback:
    """The policy by which ``source`` runs a sampled law with a finite horizon."""
    net, budget, packets, drops, target, rates = source
    policy = Feedback(net, law.dt, law.gains, law.offsets, budget=budget, drops=drops, rates=rates)
    return changed(policy.coded(packets), target=target)


def load_gains(path: PathLike, *, encoding: str | None = None) -> GainTable:
    """Read the law u = offset − gain @ state from a file that a design's ``save_gains`` wrote.

    A CSV file may have been saved again by a spreadsheet. Any usual encoding, separator, decimal
    mark and order of columns gives the same table.

    Parameters
    ----------
    path : str or path-like
        A CSV file or a MATLAB file. A C header cannot be read back.
    encoding : str, optional
        The encoding of a CSV file that is neither UTF-8 nor UTF-16.

    Returns
    -------
    GainTable
        The table applies the law with ``.control(t, state)`` and ``.controller()``. The table of a
        sampled `finite_horizon` design also gives the source's policy, with ``.feedback()``. The
        table of a continuous design with a finite horizon can only be looked at.

    Raises
    ------
    ValueError
        If the file is truncated, lacks a row, a column or a cell, has an unknown key, or is of a
        newer format version. The message names the place in the file.

    Warns
    -----
    UserWarning
        If the numbers are not those that were saved, as when a spreadsheet has cut their digits.

    Examples
    --------
    >>> design = th.paper_scenario("mixed_reference").design(dt=60)
    >>> design.save_gains("gains.csv")
    >>> np.array_equal(th.load_gains("gains.csv").gains[15], design.gain(900))
    True
    """
    return changed(read_table(path, encoding), _policy=source_policy)
