"""Flows as tables of modes."""
