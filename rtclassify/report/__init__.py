"""One self-contained HTML page that shows what a model is, and how well it describes some recordings."""
