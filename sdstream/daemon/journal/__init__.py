"""The journal: the gateway's SQLite file. All SQL of the project is in this package."""
