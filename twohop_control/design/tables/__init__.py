"""Gain tables, and their files."""
