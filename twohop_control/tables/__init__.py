"""A gain table, and its formats."""
