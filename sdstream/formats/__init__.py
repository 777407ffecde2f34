"""Users' data files: `reader` opens any of them as windows, and `predictions` writes answers.

`source` gives a file's bytes, and `text` or one of `parsers` makes a `table.Table` of them, or a
run of `whole` windows. A table's `columns` get their roles, `layout` decides what a row is, and
`samples` reads the `cells` and has `cutting` make windows of them. The result is a
`batch.Recording`.
"""
