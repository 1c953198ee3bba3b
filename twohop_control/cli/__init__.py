"""The ``twohop`` command: `run` parses and prints, and `scenarios` and `fit` are its commands."""

from twohop_control.cli.run import main

__all__ = ["main"]
