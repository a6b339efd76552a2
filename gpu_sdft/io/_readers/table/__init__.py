"""The reader of CSV and its relatives."""
