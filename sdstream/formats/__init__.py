"""Users' data files: `reader` opens any of them as windows, and `predictions` writes answers.

A file becomes either a `table.Table`, whose columns get roles and whose `samples` are cut into
windows, or a run of `whole` windows.
"""
