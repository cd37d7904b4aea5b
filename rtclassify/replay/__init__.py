"""Playing recordings to a station as if their tags were live. Nothing here loads numba."""
