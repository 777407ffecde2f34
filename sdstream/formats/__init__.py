"""Users' data files: `reader` opens any of them as windows, and `predictions` writes answers.

`paths` lists the files, and a `collection` joins several. For each, `opening` takes the bytes from
`source`, and `text` or one of `parsers` makes a `table.Table` of them, or a run of `whole` windows.
A table's `columns` get their roles, and `layout` decides whether a row is a window, a sample or a
reading in `long_form`. `samples` then reads the `rows`, has them labelled from a `label_log`,
brought to the `grid` that `pace` chose, and cut by `cutting`. The result is a `batch.Recording`.
"""
