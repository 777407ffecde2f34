"""Requests that write to the journal."""
