"""Forwarding policies, and what they achieve."""
