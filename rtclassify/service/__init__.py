"""What a station and a bridge both need to run unattended."""
