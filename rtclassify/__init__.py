"""Live behaviour classification from animal-borne accelerometers."""
