"""The recurrences, with analyzers across the vector lanes and their state kept from call to call."""
