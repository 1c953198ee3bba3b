"""Files as people save them: encodings, archives, delimited text, TOML, atomic writes, versions."""
