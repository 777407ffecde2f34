"""Where a file's bytes come from: paths, folders, archives and pipes."""
