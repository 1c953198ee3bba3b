"""A gain table, and its formats: CSV, MATLAB and a C header."""
