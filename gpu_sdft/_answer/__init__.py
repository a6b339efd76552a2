"""Which peaks to name, for a whole recording and for each interval of one."""
