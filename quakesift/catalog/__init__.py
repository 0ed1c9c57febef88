"""The SQLite catalogue, and catalogues in other formats. All SQL is here."""
