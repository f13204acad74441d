"""Charts, tables and the report page."""
