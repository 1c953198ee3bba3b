"""Files as people save them: encodings, atomic writes and format versions."""
