"""A model as C tables. The C that reads them is in firmware_bridge/classifier/."""
