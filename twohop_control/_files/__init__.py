"""Files as people save them: encodings, archives, delimited text, atomic writes, versions."""
