"""Where decisions, bouts and alerts go. No output may ever make intake wait."""
