"""Readers of users' data files, and writers of predictions."""
